import { stat } from 'node:fs/promises';
import { readRange } from '../host/byte-range.js';
import { TestbedError } from '../host/errors.js';
import { readImageHeader, type ImageHeader } from '../qemu/image-header.js';

/** What gets mistaken for a disk image: how it begins, what it is, and how to unpack it. */
const PACKED: [magic: string, kind: string, tool: string][] = [
  ['\xfd7zXZ\0', 'xz', 'xz -d'],
  ['\x1f\x8b\x08', 'gzip', 'gunzip'],
  ['\x28\xb5\x2f\xfd', 'zstd', 'unzstd'],
  ['BZh', 'bzip2', 'bunzip2'],
  ['PK\x03\x04', 'zip', 'unzip'],
];

const FOREIGN: [magic: string, kind: string][] = [
  ['KDMV', 'VMDK'],
  ['vhdxfile', 'VHDX'],
  ['conectix', 'VHD'],
  ['<<< ', 'VDI'],
];

/** QEMU's own limit on the table that locates a qcow2 image's other tables. */
const MAX_L1_BYTES = 32 * 2 ** 20;

const FETCH_AGAIN = 'Get the image again, from an address that serves a qcow2 or raw disk.';

/** The header of a file that can be a guest's disk. `name` is what a refusal calls the file. */
export async function inspectDisk(path: string, name = path): Promise<ImageHeader> {
  const refuse = (what: string, hint: string): TestbedError =>
    new TestbedError('input', `The base image ${name} ${what}.`, hint);
  if (!(await stat(path)).isFile())
    throw refuse('is not a file', 'Name a qcow2 or raw disk image.');
  const header = await readImageHeader(path);
  const start = header.start.toString('latin1');
  if (start === '') throw refuse('is empty', FETCH_AGAIN);
  const [, packing, tool] = PACKED.find(([magic]) => start.startsWith(magic)) ?? [];
  if (packing !== undefined) {
    const hint = `Unpack it with \`${tool}\`, and name the result with --base-image-path.`;
    throw refuse(`is compressed with ${packing}`, hint);
  }
  const [, format] = FOREIGN.find(([magic]) => start.startsWith(magic)) ?? [];
  if (format !== undefined) {
    throw refuse(`is in ${format} format`, 'Convert it with `qemu-img convert -O qcow2`.');
  }
  if (/^(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml)/i.test(start)) {
    throw refuse('is a web page (HTML or XML), not a disk', FETCH_AGAIN);
  }
  if (header.format === 'qcow2' && (await isCutOff(path, header))) {
    throw refuse('is a qcow2 file that is cut off or damaged', FETCH_AGAIN);
  }
  return header;
}

/**
 * Whether a qcow2 file's tables point past its end. QEMU reads zeros there and says nothing, so the
 * guest would fail in some obscure way. Of the second-level tables only the last is read, as that is
 * where a converted image keeps the clusters at its end.
 */
async function isCutOff(path: string, { start, fileBytes }: ImageHeader): Promise<boolean> {
  if (start.length < 72) return true;
  const clusterBits = start.readUInt32BE(20);
  const l1Bytes = start.readUInt32BE(36) * 8;
  const l1Offset = Number(start.readBigUInt64BE(40));
  if (clusterBits < 9 || clusterBits > 21 || l1Bytes > MAX_L1_BYTES) return true;
  if (l1Offset + l1Bytes > fileBytes) return true;
  const lastTable = highestOffset(await readRange(path, l1Offset, l1Bytes), clusterBits);
  if (lastTable === 0) return false;
  if (lastTable + 2 ** clusterBits > fileBytes) return true;
  // An external data file or subclusters, among the incompatible features, change what entries mean.
  if (start.readUInt32BE(4) > 2 && ((start[79] ?? 0) & 0b10100) !== 0) return false;
  const table = await readRange(path, lastTable, 2 ** clusterBits);
  return highestOffset(table, clusterBits) >= fileBytes;
}

function highestOffset(table: Buffer, clusterBits: number): number {
  let highest = 0;
  for (let at = 0; at < table.length; at += 8) {
    const entry = table.readBigUInt64BE(at);
    const compressed = (entry >> 62n) & 1n;
    const mask = compressed ? (1n << BigInt(70 - clusterBits)) - 1n : 0x00ff_ffff_ffff_fe00n;
    highest = Math.max(highest, Number(entry & mask));
  }
  return highest;
}
