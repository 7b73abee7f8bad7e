import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A file that ships with this package, such as `packageFile('templates', 'guest')`. */
export function packageFile(...parts: string[]): string {
  return join(fileURLToPath(new URL('../..', import.meta.url)), ...parts);
}

/** The per-user cache of images and probe results. */
export function cacheFolder(): string {
  const { ALLOCDB_TESTBED_CACHE, XDG_CACHE_HOME } = process.env;
  if (ALLOCDB_TESTBED_CACHE) return resolve(ALLOCDB_TESTBED_CACHE);
  const usual = process.platform === 'darwin' ? 'Library/Caches' : '.cache';
  return resolve(XDG_CACHE_HOME || join(homedir(), usual), 'allocdb-qemu-testbed');
}
