import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const NO_HOME = 'ENOHOME';

/** A file that ships with this package, such as `packageFile('templates', 'guest')`. */
export function packageFile(...parts: string[]): string {
  return join(fileURLToPath(new URL('../..', import.meta.url)), ...parts);
}

/** The per-user cache of images and probe results. */
export function cacheFolder(): string {
  const folder = findCacheFolder();
  if (folder !== undefined) return folder;
  throw Object.assign(new Error('This user has no home folder to keep the cache in.'), {
    code: NO_HOME,
  });
}

/** Undefined for a user without one, as in a container that runs under a bare uid. */
export function homeFolder(): string | undefined {
  try {
    return isAbsolute(homedir()) ? homedir() : undefined;
  } catch {
    return undefined; // Neither HOME nor the user database names one.
  }
}

/** The next step for a system error that came from making or using the cache's folder. */
export function cacheHint({ code = '', path, syscall }: NodeJS.ErrnoException): string | undefined {
  const folder = findCacheFolder();

  const fix = 'Set ALLOCDB_TESTBED_CACHE to a folder that you can write to';
  if (code === NO_HOME) return `${fix}.`;
  if (folder === undefined || path === undefined) return undefined;
  // Making the folder fails at the first of its parents that cannot be made.
  const making = isWithin(folder, path) && (syscall === 'mkdir' || path === folder);
  const unusable = isWithin(path, folder) && ['EACCES', 'EPERM', 'EROFS', 'ENOTDIR'].includes(code);
  return making || unusable ? `${fix}. The cache is ${folder} now.` : undefined;
}

function findCacheFolder(): string | undefined {
  const { ALLOCDB_TESTBED_CACHE, XDG_CACHE_HOME } = process.env;
  if (ALLOCDB_TESTBED_CACHE) return resolve(ALLOCDB_TESTBED_CACHE);
  const usual = process.platform === 'darwin' ? 'Library/Caches' : '.cache';
  const home = homeFolder();
  const caches = XDG_CACHE_HOME || (home && join(home, usual));
  return caches && resolve(caches, 'allocdb-qemu-testbed');
}

export function packageVersion(): string {
  const text = readFileSync(packageFile('package.json'), 'utf8');
  return (JSON.parse(text) as { version: string }).version;
}

/** Whether `path` is `folder` or lies under it. */
export function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder === '/' ? '/' : `${folder}/`);
}
