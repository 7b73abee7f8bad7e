import { createHash, randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { chmod, mkdir, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { ignored } from './debug.js';
import { errnoOf, inputError, TestbedError } from './errors.js';
import { isAlive } from './processes.js';

/** Resolves to undefined where the path that `work` touches does not exist. */
export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (errnoOf(error) === 'ENOENT' || errnoOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** The names in a folder. Empty where there is no such folder. */
export async function namesIn(folder: string): Promise<string[]> {
  return (await unlessMissing(readdir(folder))) ?? [];
}

/** The text of a UTF-8 file. Undefined where there is no such file. */
export function readIfExists(path: string): Promise<string | undefined> {
  return unlessMissing(readFile(path, 'utf8'));
}

/** Removes a file, or a folder with all that it holds. The path does not have to exist. */
export function removeTree(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true });
}

/** Removes those of the files that exist. */
export async function removeFiles(paths: readonly string[]): Promise<void> {
  await Promise.all(paths.map((path) => rm(path, { force: true })));
}

/** Whether a write failed because the disk, or the user's share of it, is full. */
export function isOutOfSpace(error: unknown): boolean {
  return errnoOf(error) === 'ENOSPC' || errnoOf(error) === 'EDQUOT';
}

export async function exists(path: string): Promise<boolean> {
  return (await unlessMissing(stat(path))) !== undefined;
}

/** Makes a folder that only this user can enter, whatever the umask. */
export async function makePrivateFolder(path: string): Promise<void> {
  await makeFolders(path);
  await chmod(path, 0o700);
}

/** Makes a private folder and its parents. Node's recursive mkdir reports a full disk as ENOENT. */
export async function makeFolders(path: string): Promise<void> {
  const make = (): Promise<void> =>
    mkdir(path, { mode: 0o700 }).catch(async (error: unknown) => {
      if (errnoOf(error) !== 'EEXIST' || !(await stat(path)).isDirectory()) throw error;
    });
  await make().catch(async (error: unknown) => {
    if (errnoOf(error) !== 'ENOENT' || dirname(path) === path) throw error;
    await makeFolders(dirname(path));
    await make();
  });
}

/**
 * Lets `make` write a file or folder under a scratch name, then renames it to `path`, so that
 * `path` is whole or untouched however the process ends.
 */
export async function makeAtomically<T>(
  path: string,
  make: (scratch: string) => Promise<T>,
): Promise<T> {
  const scratch = partialPath(path);
  try {
    const result = await make(scratch);
    await rename(scratch, path);
    return result;
  } catch (error) {
    await rm(scratch, { recursive: true, force: true });
    throw error;
  }
}

/** A scratch name beside `path` that tells `sweepPartials` which process it belongs to. */
export function partialPath(path: string): string {
  const name = `.${basename(path)}.${process.pid}-${randomBytes(4).toString('hex')}.partial`;
  return join(dirname(path), name);
}

/** Replaces a file in one step. It is private to the user unless `mode` says otherwise. */
export async function writeAtomically(
  path: string,
  content: string | Uint8Array,
  mode = 0o600,
): Promise<void> {
  await makeAtomically(path, async (scratch) => {
    const file = await open(scratch, 'wx', mode);
    try {
      await file.writeFile(content);
    } finally {
      await file.close();
    }
  });
}

/**
 * For a full disk: replaces a small text file within the blocks that it has already, and returns
 * whether the text fitted. It takes one write, in which spaces cover what is left of the old text.
 */
export async function overwriteInPlace(path: string, text: string): Promise<boolean> {
  const file = await unlessMissing(open(path, 'r+'));
  if (file === undefined) return false;
  try {
    const { size, blocks } = await file.stat();
    const length = Buffer.byteLength(text);
    if (length > Math.max(size, blocks * 512)) return false;
    await file.write(text + ' '.repeat(Math.max(0, size - length)), 0);
    await file.truncate(length);
    return true;
  } finally {
    await file.close();
  }
}

/** Like `writeAtomically`, for content that `write` streams. */
export async function streamAtomically(
  path: string,
  write: (file: Writable) => Promise<unknown>,
): Promise<void> {
  if (!(await exists(dirname(path)))) throw noFolder(dirname(path));
  await makeAtomically(path, async (scratch) => {
    const file = (await open(scratch, 'wx', 0o600)).createWriteStream();
    await Promise.all([write(file).finally(() => file.end()), finished(file)]);
  });
}

export function noFolder(path: string): TestbedError {
  return inputError(`There is no folder ${path}.`, 'Make it first, or give another path.');
}

/** Removes the scratch files in `folder` of processes that have died: all, or those made for `only`. */
export async function sweepPartials(folder: string, only?: string): Promise<void> {
  for (const name of (await unlessMissing(readdir(folder))) ?? []) {
    if (only !== undefined && !name.startsWith(`.${only}.`)) continue;
    const pid = /^\..+\.(\d+)-[0-9a-f]{8}\.partial/.exec(name)?.[1];
    if (pid === undefined || isAlive(Number(pid))) continue;
    // A child of the dead process may still be writing there; a later sweep gets what this leaves.
    await rm(join(folder, name), { recursive: true, force: true }).catch(
      ignored(`sweeping ${name}`),
    );
  }
}

/** The first 16 digits of the SHA-256, for the name of a file or folder. */
export function shortDigest(content: string): string {
  return sha256(content).slice(0, 16);
}

export function sha256(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex');
}

/** The digest of a file of any size, in bounded memory. */
export async function hashFile(path: string, algorithm = 'sha256'): Promise<string> {
  const hash = createHash(algorithm);
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 })) {
    hash.update(chunk as Buffer);
  }
  return hash.digest('hex');
}

/** Up to `length` bytes of a file from `offset` on: fewer where it ends first. */
export async function readRange(path: string, offset: number, length: number): Promise<Buffer> {
  const file = await open(path);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}

/** Makes a folder that a user has named for output, and returns the names in it. */
export async function makeOutputFolder(root: string, hint: string): Promise<string[]> {
  await mkdir(root, { recursive: true }).catch((cause: unknown) => {
    if (!['EEXIST', 'ENOTDIR'].includes(errnoOf(cause) ?? '')) throw cause;
    throw inputError(`A file is in the way of the folder ${root}.`, hint);
  });
  return readdir(root);
}
