import { constants, createReadStream, createWriteStream, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve, sep } from 'node:path';
import type { Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { ignored } from '../../util/debug.js';
import { errnoOf, inputError, TestbedError } from '../../util/errors.js';
import { exists, partialPath, removeTree, unlessMissing } from '../../util/files.js';
import { noFolder } from '../../util/output.js';

/**
 * Gives `work` an empty folder in which to gather what goes to `target`. It is beside the target
 * where that can be, so that a rename can put the result in place.
 */
export async function withStaging(
  target: string,
  work: (staging: string) => Promise<void>,
): Promise<void> {
  const existing = await unlessMissing(fs.lstat(target));
  const make = async (beside: string): Promise<string> => {
    const path = partialPath(beside);
    await fs.mkdir(path, { mode: 0o700 });
    return path;
  };
  const near = join(dirname(target), 'download');
  const far = join(tmpdir(), 'testbed-download');
  // A file may be writable in a folder that is not.
  const staging = await (existing === undefined
    ? make(near)
    : existing.isFile()
      ? make(near).catch(() => make(far))
      : make(far));
  try {
    await work(staging);
  } finally {
    await removeTree(staging);
  }
}

/** Writes what `write` streams to a path that the user named. A file gets all of it or nothing. */
export async function writeOutput(
  path: string,
  write: (file: Writable) => Promise<unknown>,
): Promise<void> {
  const target = resolve(path);
  if (!(await exists(dirname(target)))) throw noFolder(dirname(path));
  const streamTo = async (to: string): Promise<void> => {
    const file = (await fs.open(to, 'w', 0o600)).createWriteStream();
    await Promise.all([write(file).finally(() => file.end()), finished(file)]);
  };
  const existing = await unlessMissing(fs.stat(target));
  if (existing?.isDirectory()) throw refusal(`${target} is a folder.`, 'Name a file.');
  if (existing !== undefined && !existing.isFile()) return streamTo(target);
  await withStaging(target, async (staging) => {
    await streamTo(join(staging, 'output'));
    await place(join(staging, 'output'), target);
  });
}

/**
 * Puts a staged file or folder at `target` as `cp -R` would: folders are merged, and a file that is
 * there keeps its mode and links. Below `top`, no symlink may lead a write out of the copy, since an
 * earlier copy may have brought that link from a guest.
 */
export async function place(staged: string, target: string, top = target): Promise<void> {
  const source = await fs.lstat(staged);
  const existing = await unlessMissing(fs.lstat(target));
  if (existing === undefined) return move(staged, target);
  if (source.isDirectory()) {
    if (!existing.isDirectory())
      throw refusal(`Cannot overwrite the file ${target} with a folder.`);
    for (const name of await fs.readdir(staged))
      await place(join(staged, name), join(target, name), top);
    return;
  }
  if (existing.isSymbolicLink() && !source.isSymbolicLink()) await checkLink(target, top);
  const reached = source.isSymbolicLink() ? existing : await fs.stat(target);
  if (reached.isDirectory()) throw refusal(`Cannot overwrite the folder ${target} with a file.`);
  if (source.isSymbolicLink()) return fs.unlink(target).then(() => move(staged, target));
  await fs.access(target, constants.W_OK);
  if (await replaced(staged, source, target, existing)) return;
  await pipeline(createReadStream(staged), createWriteStream(target));
}

async function checkLink(link: string, top: string): Promise<void> {
  if (!(await exists(link))) throw refusal(`${link} is a dangling symlink.`);
  if (link === top || (await fs.realpath(link)).startsWith((await fs.realpath(top)) + sep)) return;
  throw refusal(`${link} is a symlink that leads out of ${top}.`);
}

/** Replaces a file in one step, where the result is the same as that of writing into it. */
async function replaced(
  staged: string,
  source: Stats,
  target: string,
  old: Stats,
): Promise<boolean> {
  const alike = (['dev', 'uid', 'gid'] as const).every((key) => source[key] === old[key]);
  if (!alike || !old.isFile() || old.nlink > 1) return false;
  await fs.chmod(staged, old.mode);
  const renamed = fs.rename(staged, target).then(() => true);
  return (await renamed.catch(ignored(`replacing ${target}`))) ?? false;
}

async function move(staged: string, target: string): Promise<void> {
  try {
    await fs.rename(staged, target);
  } catch (error) {
    if (errnoOf(error) !== 'EXDEV') throw error;
    await fs.cp(staged, target, { recursive: true, verbatimSymlinks: true });
  }
}

function refusal(message: string, hint = 'Remove it, or give another path.'): TestbedError {
  return inputError(message, hint);
}
