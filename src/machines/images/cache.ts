import {
  chmod,
  link,
  lstat,
  readdir,
  readFile,
  rename,
  rm,
  stat,
  writeFile,
} from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignored } from '../../util/debug.js';
import { shortDigest } from '../../util/digests.js';
import { TestbedError } from '../../util/errors.js';
import {
  exists,
  makeAtomically,
  makeFolders,
  makePrivateFolder,
  namesIn,
  partialPath,
  readIfExists,
  removeTree,
  sweepPartials,
  unlessMissing,
} from '../../util/files.js';
import { cacheFolder } from '../../util/locations.js';
import { withLock } from '../../util/lock.js';
import type { Context } from '../../util/progress.js';

export interface CachedImage {
  name: string;
  description: string;
  path: string;
  /** What it takes on disk. */
  bytes: number;
  /** The workspaces that are layered on it or share its memory, where each was last seen. */
  usedBy: string[];
}

const IMAGE_NAME = /^(lean|download|layer|cluster)-[0-9a-f]+$/;
/** What stands for a booted cluster, as `image` does for the others. */
export const CLUSTER_RECORD = 'cluster.json';

/** Each cached image is a folder here, with the disk in `image` and a line about it in `about.txt`. */
export function imageFolder(name = ''): string {
  return join(cacheFolder(), 'images', name);
}

/** By its own name, since the cache may have been another when a workspace was made. */
export function isCachedImage(path: string): boolean {
  const name = basename(dirname(path));
  return IMAGE_NAME.test(name) && basename(path) === mainFile(name);
}

export function imageLockFolder(name: string): string {
  return join(cacheFolder(), 'locks', name);
}

/** Returns the folder of that name, which `build` fills unless an earlier call has. */
export async function buildOnce(
  { name, about }: { name: string; about: string },
  context: Context,
  build: (folder: string) => Promise<void>,
): Promise<string> {
  const folder = imageFolder(name);
  const built = (): Promise<boolean> => exists(join(folder, 'image'));
  if (await built()) return folder;
  await withImageLock(name, `building ${name}`, 2 * 3_600_000, context, async () => {
    if (await built()) return;
    await makePrivateFolder(imageFolder());
    await sweepPartials(imageFolder());
    await removeTree(folder);
    await makeAtomically(folder, async (scratch) => {
      await makePrivateFolder(scratch);
      await build(scratch);
      await writeFile(join(scratch, 'about.txt'), `${about}\n`);
      await chmod(join(scratch, 'image'), 0o400);
    });
  });
  return folder;
}

/**
 * Records that a workspace is layered on `image`, if that is one of the cache's. The record is
 * hard-linked into the workspace, so it counts for as long as the workspace exists, wherever it
 * is moved. Across file systems there is a copy instead, which counts while it stays in place.
 */
export async function claimImage(image: string, workspace: string, claim: string): Promise<void> {
  await rm(claim, { force: true });
  if (!isCachedImage(image)) return;
  const record = join(dirname(image), 'users', shortDigest(claim));
  const text = JSON.stringify({ workspace, claim, image });
  await makeFolders(dirname(record));
  // A new file, since an older record may be linked to a workspace that was moved away from here.
  const kept = ((await unlessMissing(stat(record)))?.nlink ?? 0) > 1;
  const path = kept ? `${record}-${Date.now()}` : record;
  await writeFile(path, text, { mode: 0o600 });
  await link(path, claim).catch(() => writeFile(claim, text, { mode: 0o600 }));
}

export async function listImages(): Promise<CachedImage[]> {
  const names = await namesIn(imageFolder());
  const ours = names.filter((name) => IMAGE_NAME.test(name)).sort();
  // One may be removed meanwhile.
  const images = await Promise.all(ours.map((name) => unlessMissing(describe(name))));
  return images.filter((image) => image !== undefined);
}

/** Removes the cached images that no workspace uses, and returns those. */
export async function pruneImages(context: Context = {}): Promise<CachedImage[]> {
  const removed: CachedImage[] = [];
  await sweepPartials(imageFolder());
  for (const image of await listImages())
    if (await removeUnused(image, context)) removed.push(image);
  return removed;
}

/** Returns false for one that a workspace uses, or that is being made. */
export async function removeUnused(
  { name, path }: CachedImage,
  context: Context,
): Promise<boolean> {
  let removed = false;
  await withImageLock(name, 'image prune', 0, context, async () => {
    if ((await usersOf(name)).length > 0) return;
    // Without this file the folder counts as empty, however the rest of the removal ends.
    await rm(path, { force: true });
    // Otherwise a QEMU that is told to map a file which has just gone would make a new one here.
    const renamed = partialPath(imageFolder(name));
    await rename(imageFolder(name), renamed).catch(ignored(`renaming ${name}`));
    for (const folder of [renamed, imageFolder(name)]) await removeTree(folder);
    removed = true;
  }).catch((error: unknown) => {
    if (!(error instanceof TestbedError && error.code === 'busy')) throw error;
  });
  return removed;
}

function mainFile(name: string): string {
  return name.startsWith('cluster-') ? CLUSTER_RECORD : 'image';
}

function withImageLock(
  name: string,
  purpose: string,
  waitMs: number,
  context: Context,
  work: () => Promise<void>,
): Promise<void> {
  const folder = imageLockFolder(name);
  const request = { folder, subject: `the cached image ${name}`, purpose, waitMs };
  return withLock({ ...request, evenIfFull: purpose === 'image prune' }, context, work);
}

async function describe(name: string): Promise<CachedImage> {
  const files = (await readdir(imageFolder(name))).map((file) => join(imageFolder(name), file));
  const sizes = await Promise.all(files.map(async (file) => (await lstat(file)).blocks * 512));
  const about = files.find((file) => basename(file) === 'about.txt');
  return {
    name,
    description: about ? (await readFile(about, 'utf8')).trim() : 'unfinished',
    path: join(imageFolder(name), mainFile(name)),
    bytes: sizes.reduce((sum, size) => sum + size, 0),
    usedBy: await usersOf(name),
  };
}

async function usersOf(name: string): Promise<string[]> {
  const folder = join(imageFolder(name), 'users');
  const users = new Set<string>();
  for (const file of await namesIn(folder)) {
    const text = await readFile(join(folder, file), 'utf8');
    if (text === '') continue;
    const { workspace = 'a workspace', claim = '' } = parseClaim(text);
    const linked = (await stat(join(folder, file))).nlink > 1;
    if (linked || (await readIfExists(claim)) === text) users.add(workspace);
  }
  return [...users].sort();
}

/** A damaged record still counts while a workspace has a link to it. */
function parseClaim(text: string): { workspace?: string; claim?: string } {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}

/** On disk, unlike /tmp on some hosts, and free of the characters that apt cannot take in a path. */
const PARENT = '/var/tmp';

/** Gives `work` an empty private folder. One that a killed build left is removed by the next. */
export async function withBuildFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const name = `allocdb-testbed-${process.getuid?.()}`;
  await sweepPartials(PARENT, name);
  const folder = partialPath(join(PARENT, name));
  await makePrivateFolder(folder);
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
