// Writing to the paths that users name.
import { mkdir, open, readdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { errnoOf, explain, inputError, TestbedError } from './errors.js';
import { exists, makeAtomically } from './files.js';

export function noFolder(path: string): TestbedError {
  return inputError(`There is no folder ${path}.`, 'Make it first, or give another path.');
}

/** Makes a folder that a user has named for output, and returns the names in it. */
export async function makeOutputFolder(root: string, hint: string): Promise<string[]> {
  await mkdir(root, { recursive: true }).catch((cause: unknown) => {
    if (!['EEXIST', 'ENOTDIR'].includes(errnoOf(cause) ?? '')) throw cause;
    throw inputError(`A file is in the way of the folder ${root}.`, hint);
  });
  return readdir(root);
}

/** Writes a new file, and the folders above it. It never replaces one. */
export async function writeNewFile(
  path: string,
  content: string | Uint8Array,
  mode = 0o666,
): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content, { flag: 'wx', mode });
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw explain(error);
    const { path: existing = path } = error as NodeJS.ErrnoException;
    throw inputError(`${existing} already exists.`, 'Name another file, or move that one away.');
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
