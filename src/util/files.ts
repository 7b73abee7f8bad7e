import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import {
  chmod,
  copyFile,
  mkdir,
  open,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  writeFile,
} from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignored } from './debug.js';
import { errnoOf } from './errors.js';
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
    await removeTree(scratch);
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
  await makeAtomically(path, (scratch) => writeFile(scratch, content, { flag: 'wx', mode }));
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

/** Removes the scratch files in `folder` of processes that have died: all, or those made for `only`. */
export async function sweepPartials(folder: string, only?: string): Promise<void> {
  for (const name of await namesIn(folder)) {
    if (only !== undefined && !name.startsWith(`.${only}.`)) continue;
    const pid = /^\..+\.(\d+)-[0-9a-f]{8}\.partial/.exec(name)?.[1];
    if (pid === undefined || isAlive(Number(pid))) continue;
    // A child of the dead process may still be writing there; a later sweep gets what this leaves.
    await removeTree(join(folder, name)).catch(ignored(`sweeping ${name}`));
  }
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

/** Shares the blocks of the original, where the file system can do that. */
export async function copyIfPresent(from: string, to: string): Promise<void> {
  if (await exists(from)) await copyFile(from, to, constants.COPYFILE_FICLONE);
}
