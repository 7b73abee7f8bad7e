// A folder of the host that `files.from` names.
import { lstat, readdir, readFile, readlink, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, posix } from 'node:path';
import { hashFile, sha256 } from '../../util/digests.js';
import { explain, inputError, type TestbedError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { formatNumber } from '../../util/format.js';
import { isWithin } from '../../util/locations.js';
import { Workspace } from '../workspace/paths.js';
import type { ServiceFile } from './service.js';

/** The `mode` of a service's file that is a folder, as stat(2) has it. The guest's scripts know it too. */
export const FOLDER_MODE = 0o40755;

/** A guest's system disk has 131,072 inodes, and an ISO holds no file of 4 GiB. */
const LIMITS = { entries: 50_000, bytes: 2 * 2 ** 30 };
const SMALL_BYTES = 2 ** 20;

export interface FolderEntry {
  /** Relative to the folder. */
  path: string;
  type: 'file' | 'folder' | 'link';
  /** 755 or 644. Root owns it in the guest, so a mode that hid it from others would hide it from the service. */
  mode: number;
  size: number;
  modified: Date;
  /** Where a link leads. */
  target?: string;
}

/** The folders of the host among these files. */
export function hostFoldersOf(files: readonly ServiceFile[]): string[] {
  const paths = files.flatMap((file) =>
    'hostPath' in file && file.mode === FOLDER_MODE ? file.hostPath : [],
  );
  return [...new Set(paths)];
}

export async function isHostFolder(path: string): Promise<boolean> {
  // Whoever goes on to read it as a file reports what is wrong with it.
  return stat(path).then(
    (stats) => stats.isDirectory(),
    () => false,
  );
}

/** In a fixed order, with each folder before what it holds. Throws if a guest cannot be given one. */
export async function listFolder(root: string, limits = LIMITS): Promise<FolderEntry[]> {
  const entries: FolderEntry[] = [];
  let bytes = 0;
  const visit = async (folder: string, roots: string[]): Promise<void> => {
    const names = await readdir(join(root, folder), { encoding: 'buffer' });
    const paths = names.map((name) => posix.join(folder, checkedName(join(root, folder), name)));
    for (const entry of await Promise.all(paths.sort().map((path) => describe(roots, path)))) {
      if (await isLeftOut(root, entry)) continue;
      bytes += entry.size;
      if (entries.push(entry) > limits.entries)
        throw tooLarge(root, `${formatNumber(limits.entries)} files, folders and links`);
      if (bytes > limits.bytes) throw tooLarge(root, `${limits.bytes / 2 ** 30} GiB`);
      if (entry.type === 'folder') await visit(entry.path, roots);
    }
  };
  if (await exists(new Workspace(root).id)) {
    const hint = "Put the service's files in a folder of their own.";
    throw inputError(`${root} is a testbed's workspace, which holds its keys and disks.`, hint);
  }
  try {
    await visit('', [root, await realpath(root)]);
  } catch (error) {
    throw explain(error);
  }
  return entries;
}

/** Of a file's bytes, or of all that a guest gets of a folder but the times. */
export async function hashPath(path: string): Promise<string> {
  if (!(await isHostFolder(path))) return hashFile(path);
  const lines: unknown[] = [];
  for (const entry of await listFolder(path)) {
    const content = entry.type === 'file' ? await hashEntry(path, entry) : entry.target;
    lines.push([entry.path, entry.type, entry.mode, content]);
  }
  return sha256(JSON.stringify(lines));
}

async function hashEntry(root: string, { path, size }: FolderEntry): Promise<string> {
  const file = join(root, path);
  return size < SMALL_BYTES ? sha256(await readFile(file)) : hashFile(file);
}

/** `roots` are the folder's path as it was given, and without links. */
async function describe(roots: string[], path: string): Promise<FolderEntry> {
  const full = join(roots[0] ?? '', path);
  const stats = await lstat(full);
  const entry = { path, mode: 0o755, size: 0, modified: stats.mtime };
  if (stats.isDirectory()) return { ...entry, type: 'folder' };
  if (stats.isFile()) {
    const mode = stats.mode & 0o111 ? 0o755 : 0o644;
    return { ...entry, type: 'file', mode, size: stats.size };
  }
  if (!stats.isSymbolicLink()) {
    throw inputError(`${full} is not a file, a folder or a link.`, 'Take it out of the folder.');
  }
  const target = await readlink(full);
  if (isAbsolute(target) && roots.some((root) => isWithin(target, root))) {
    const problem = `${full} is a link to ${target}, which has another path in the guest.`;
    throw inputError(problem, 'Make it a relative link.');
  }
  if (!isAbsolute(target) && isWithin(posix.join(posix.dirname(path), target), '..')) {
    throw inputError(
      `${full} is a link to ${target}, which is outside the folder.`,
      'Put the file itself there. A link to a file of the guest needs an absolute path.',
    );
  }
  return { ...entry, type: 'link', target };
}

/** A guest keeps a list of the names, one on each line. */
function checkedName(folder: string, bytes: Buffer): string {
  const name = bytes.toString();
  if (bytes.equals(Buffer.from(name)) && !/\p{Cc}/u.test(name)) return name;
  throw inputError(
    `the name ${JSON.stringify(name)} in ${folder} has a control character, or is not UTF-8.`,
    'Rename it, or take it out of the folder.',
  );
}

/** Both change all the time, and a workspace holds keys. */
async function isLeftOut(root: string, { path, type }: FolderEntry): Promise<boolean> {
  if (posix.basename(path) === '.git') return true;
  return type === 'folder' && exists(new Workspace(join(root, path)).id);
}

function tooLarge(root: string, limit: string): TestbedError {
  return inputError(
    `${root} holds more than ${limit}.`,
    'Name a folder with only what the service needs.',
  );
}
