import { createReadStream } from 'node:fs';
import { chmod, mkdir, open, stat, type FileHandle } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { shortDigest } from '../../util/digests.js';
import { prerequisiteError } from '../../util/errors.js';
import { exists, makeAtomically, sweepPartials, unlessMissing } from '../../util/files.js';
import { cacheFolder } from '../../util/locations.js';
import { runTool } from '../../util/tools.js';
import { candidatePairs } from './firmware-places.js';
import { readImageHeader, type ImageFormat } from './qcow2.js';

interface FlashFile {
  path: string;
  format: ImageFormat;
}

export interface Firmware {
  code: FlashFile;
  /** A template, never to be written: `ensureVars` makes each guest's own copy. */
  vars: FlashFile;
}

/** The size of each of the two flash chips of QEMU's `virt` board. */
const ARM_FLASH_BYTES = 64 * 2 ** 20;

/** OVMF's code and variables are two parts of one image, which has one of these sizes. */
const PC_FLASH_BYTES = [1, 2, 4, 8].map((mebibytes) => mebibytes * 2 ** 20);

/** UEFI firmware that needs no Secure Boot or SMM. Upgrades move it, so do not store its path. */
export async function findFirmware(arch: Arch, root = '/'): Promise<Firmware | undefined> {
  let mismatch: string | undefined;
  for await (const pair of candidatePairs(arch, root)) {
    const [code, vars] = await Promise.all(pair.map(inspect));
    if (code === undefined || vars === undefined) continue;
    if (belongTogether(arch, code.bytes, vars.bytes)) {
      const short = arch === 'aarch64' && code.bytes < ARM_FLASH_BYTES;
      return { code: short ? await padded(code.file) : code.file, vars: vars.file };
    }
    mismatch ??= `${pair[0]} (${code.bytes} bytes) and ${pair[1]} (${vars.bytes} bytes)`;
  }
  if (mismatch === undefined) return undefined;
  throw prerequisiteError(
    `The only UEFI firmware for ${arch} is ${mismatch}, which do not belong together.`,
    'Install the firmware package again, or set QEMU_SHARE_DIR to a folder with a matching pair.',
  );
}

/** Makes a guest's variables, as a raw file. One that is there and fits the firmware is kept. */
export async function ensureVars({ code, vars }: Firmware, path: string): Promise<void> {
  const isArm = (await readImageHeader(code.path)).virtualBytes === ARM_FLASH_BYTES;
  const bytes = isArm ? ARM_FLASH_BYTES : (await readImageHeader(vars.path)).virtualBytes;
  if ((await unlessMissing(stat(path)))?.size === bytes) await chmod(path, 0o600);
  else await writeFlash(vars, resolve(path), bytes);
}

async function inspect(path: string): Promise<{ file: FlashFile; bytes: number } | undefined> {
  const header = await unlessMissing(readImageHeader(path)).catch(ignored(`reading ${path}`));
  return header && { file: { path, format: header.format }, bytes: header.virtualBytes };
}

function belongTogether(arch: Arch, code: number, vars: number): boolean {
  if (code === 0 || vars === 0) return false;
  if (arch === 'aarch64') return Math.max(code, vars) <= ARM_FLASH_BYTES;
  return PC_FLASH_BYTES.includes(code + vars);
}

async function padded(code: FlashFile): Promise<FlashFile> {
  const { size, mtimeMs } = await stat(code.path);
  const hash = shortDigest(`${code.path} ${size} ${mtimeMs}`);
  const path = join(cacheFolder(), 'firmware', `aarch64-code-${hash}.fd`);
  if (!(await exists(path))) await writeFlash(code, path, ARM_FLASH_BYTES);
  return { path, format: 'raw' };
}

/** Copies `source` to a private raw file of `bytes` bytes, with holes for its runs of zeros. */
async function writeFlash(source: FlashFile, path: string, bytes: number): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await sweepPartials(dirname(path));
  await makeAtomically(path, async (scratch) => {
    const file = await open(scratch, 'wx', 0o600);
    try {
      if (source.format === 'qcow2') {
        await runTool('qemu-img', ['convert', '-f', 'qcow2', '-O', 'raw', source.path, scratch]);
      } else {
        await copyUnlessZero(source.path, file);
      }
      await file.truncate(bytes);
    } finally {
      await file.close();
    }
  });
}

async function copyUnlessZero(source: string, target: FileHandle): Promise<void> {
  const zeros = Buffer.alloc(2 ** 20);
  let offset = 0;
  for await (const data of createReadStream(source, { highWaterMark: zeros.length })) {
    const chunk = data as Buffer;
    if (!chunk.equals(zeros.subarray(0, chunk.length))) {
      // A write that meets a full disk may be short and yet succeed. The next one fails.
      for (let done = 0; done < chunk.length;) {
        done += (await target.write(chunk, done, chunk.length - done, offset + done)).bytesWritten;
      }
    }
    offset += chunk.length;
  }
}
