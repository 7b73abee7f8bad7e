import { stat } from 'node:fs/promises';
import { inputError, TestbedError } from '../../util/errors.js';
import { readRange } from '../../util/files.js';
import { firstCluster, isCutOff, readImageHeader, type ImageHeader } from '../qemu/qcow2.js';

type Refusal = [problem: string, hint: string];

const FETCH_AGAIN = 'Get the image again, from an address that serves a qcow2 or raw disk.';
const WHOLE_DISK =
  "Name a cloud image: a whole qcow2 or raw disk that boots through UEFI, such as Debian's " +
  "genericcloud .qcow2 or Ubuntu's cloudimg .img.";

const compressed = (kind: string, tool: string): Refusal => [
  `is compressed with ${kind}`,
  `Unpack it with \`${tool}\`, and name the result with --base-image-path.`,
];
const archive = (kind: string, tool: string): Refusal => [
  `is a ${kind} archive, not a disk`,
  `If it holds a disk, unpack it with \`${tool}\` and name that. ${WHOLE_DISK}`,
];
const foreign = (kind: string): Refusal => [
  `is in ${kind} format`,
  'Convert it with `qemu-img convert -O qcow2`.',
];
const fileSystem = (kind: string): Refusal => [
  `is a bare ${kind} file system, with no partition table`,
  WHOLE_DISK,
];

/** What gets mistaken for a disk image, by the bytes that it has at an offset. */
const MISTAKES: [offset: number, magic: string, refusal: Refusal][] = [
  [257, 'ustar', archive('tar', 'tar -xf')],
  [0, '7z\xbc\xaf\x27\x1c', archive('7z', '7z x')],
  [0, '\xfd7zXZ\0', compressed('xz', 'xz -d')],
  [0, '\x1f\x8b\x08', compressed('gzip', 'gunzip')],
  [0, '\x28\xb5\x2f\xfd', compressed('zstd', 'unzstd')],
  [0, '\x04\x22\x4d\x18', compressed('lz4', 'unlz4')],
  [0, 'BZh', compressed('bzip2', 'bunzip2')],
  [0, 'PK\x03\x04', compressed('zip', 'unzip')],
  [0, 'KDMV', foreign('VMDK')],
  [0, '# Disk DescriptorFile', foreign('VMDK')],
  [0, 'vhdxfile', foreign('VHDX')],
  [0, 'conectix', foreign('VHD')],
  [0, '<<< ', foreign('VDI')],
  [0, 'QED\0', foreign('QED')],
  // These two can have a boot sector's signature.
  [0x8001, 'CD001', ['is an ISO image, such as an installer, not an installed disk', WHOLE_DISK]],
  [0x202, 'HdrS', ['is a Linux kernel, not a disk', WHOLE_DISK]],
  [0, 'hsqs', fileSystem('SquashFS')],
  [0, 'XFSB', fileSystem('XFS')],
];

/** Enough for every offset above. */
const START_BYTES = 2 ** 16;

/** The header of a file that can be a guest's disk. `name` is what a refusal calls the file. */
export async function inspectDisk(path: string, name = path): Promise<ImageHeader> {
  const refuse = ([problem, hint]: Refusal): TestbedError =>
    inputError(`The base image ${name} ${problem}.`, hint);
  if (!(await stat(path)).isFile())
    throw refuse(['is not a file', 'Name a qcow2 or raw disk image.']);
  const header = await readImageHeader(path);
  if (header.fileBytes === 0) throw refuse(['is empty', FETCH_AGAIN]);
  const isQcow2 = header.format === 'qcow2';
  if (isQcow2 && (await isCutOff(path, header))) {
    throw refuse(['is a qcow2 file that is cut off or damaged', FETCH_AGAIN]);
  }
  const start = await (isQcow2 ? firstCluster(path, header) : readRange(path, 0, START_BYTES));
  const refusal = start && examine(start.toString('latin1'));
  if (refusal) throw refuse(refusal);
  return header;
}

function examine(start: string): Refusal | undefined {
  const known = MISTAKES.find(([offset, magic]) => start.startsWith(magic, offset));
  if (known) return known[2];
  // Both MBR and GPT end the first sector so.
  if (start.startsWith('\x55\xaa', 510)) return undefined;
  if (start.startsWith('\x53\xef', 1080)) return fileSystem('ext4');
  if (/^(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml)/i.test(start)) {
    return ['is a web page (HTML or XML), not a disk', FETCH_AGAIN];
  }
  if (start.startsWith('version https://git-lfs')) {
    return ['is a Git LFS pointer, not a disk', 'Fetch the image with `git lfs pull`.'];
  }
  if (/^[\t\n\r -~\x80-\xf4]+$/.test(start)) return ['is a text file, not a disk', WHOLE_DISK];
  return ['has no partition table, so it cannot boot', WHOLE_DISK];
}
