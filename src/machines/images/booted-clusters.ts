// Booted clusters in the cache. Each is a folder of saved memory and disks, which never changes.
import { readdir, rename, stat, statfs, utimes, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { ignored } from '../../util/debug.js';
import { shortDigest } from '../../util/digests.js';
import {
  makeAtomically,
  makePrivateFolder,
  partialPath,
  removeTree,
  sweepPartials,
  unlessMissing,
} from '../../util/files.js';
import { mayHaveLostWrites } from '../../util/flush.js';
import { JsonFile } from '../../util/json-file.js';
import type { Workspace } from '../workspace/paths.js';
import { identityOf } from './base-image.js';
import { claimImage, CLUSTER_RECORD, imageFolder, listImages, removeUnused } from './cache.js';

interface ClusterRecord<T> {
  /** Milliseconds since the epoch. */
  created: number;
  /** The identity of each of the other files, by its name. */
  files: Record<string, string | undefined>;
  /** Missing where the folder only says that this cluster could not be restored. */
  content?: T;
}

const FORMAT = 1;
const RETRY_AFTER_MS = 24 * 3_600_000;
/** What the clusters that no workspace uses may take in all. */
const UNUSED_BYTES = 4 * 2 ** 30;
const SPARE_BYTES = 2 ** 30;

export function clusterFolder(shape: unknown): string {
  return imageFolder(`cluster-${shortDigest(JSON.stringify([FORMAT, shape]))}`);
}

/** What was stored in `folder`, unless any of it is gone or has changed. */
export async function readCluster<T>(folder: string): Promise<T | 'unusable' | undefined> {
  const read = async (): Promise<T | 'unusable' | undefined> => {
    const record = await recordIn<T>(folder).read();
    if (record === undefined) return undefined;
    const age = Date.now() - record.created;
    if (record.content === undefined) return age < RETRY_AFTER_MS ? 'unusable' : undefined;
    if (await mayHaveLostWrites(folder, record.created)) return undefined;
    const now = await identities(folder, Object.keys(record.files));
    return JSON.stringify(now) === JSON.stringify(record.files) ? record.content : undefined;
  };
  return read().catch(ignored(`reading ${folder}`));
}

/** Replaces `folder` in one step with what `fill` writes and returns. */
export async function storeCluster<T>(
  folder: string,
  about: string,
  fill: (scratch: string) => Promise<T | undefined>,
): Promise<void> {
  await makePrivateFolder(dirname(folder));
  await sweepPartials(dirname(folder));
  await makeAtomically(folder, async (scratch) => {
    await makePrivateFolder(scratch);
    const content = await fill(scratch);
    const files = await identities(scratch, await readdir(scratch));
    await writeFile(join(scratch, 'about.txt'), `${about}\n`, { mode: 0o600 });
    await recordIn<T>(scratch).write({ created: Date.now(), files, content });
    const renamed = partialPath(folder);
    await unlessMissing(rename(folder, renamed));
    await removeTree(renamed);
  });
}

/** Keeps this cluster from being restored or saved for a day, or until `image prune`. */
export function markUnusable(folder: string, about: string): Promise<void> {
  return storeCluster(folder, about, () => Promise.resolve(undefined));
}

/** Records that a workspace uses the cluster now, unless that has gone. */
export async function claimCluster(folder: string, workspace: Workspace): Promise<void> {
  const { path } = recordIn(folder);
  await utimes(path, new Date(), new Date())
    .then(() => claimImage(path, workspace.root, workspace.clusterClaim))
    .catch(ignored(`claiming ${folder}`));
}

/** Removes the clusters that have gone unused the longest, and returns whether `bytes` more fit. */
export async function freeCacheSpace(bytes: number, unusedBytes = UNUSED_BYTES): Promise<boolean> {
  await makePrivateFolder(imageFolder());
  const unused = (await listImages()).filter(
    ({ path, usedBy }) => basename(path) === CLUSTER_RECORD && usedBy.length === 0,
  );
  const dated = await Promise.all(
    unused.map(async (image) => ({
      image,
      used: (await unlessMissing(stat(image.path)))?.mtimeMs ?? 0,
    })),
  );
  let total = 0;
  for (const [index, { image }] of dated.sort((a, b) => b.used - a.used).entries()) {
    total += image.bytes;
    if (index > 0 && total > unusedBytes) await removeUnused(image, {});
  }
  const { bavail, bsize } = await statfs(imageFolder());
  return bavail * bsize >= bytes + SPARE_BYTES;
}

function recordIn<T>(folder: string): JsonFile<ClusterRecord<T>> {
  return new JsonFile(join(folder, CLUSTER_RECORD), FORMAT, 'Run `image prune`.');
}

async function identities(folder: string, names: string[]): Promise<ClusterRecord<never>['files']> {
  const entry = async (name: string): Promise<[string, string | undefined]> => [
    name,
    await identityOf(join(folder, name)),
  ];
  return Object.fromEntries(await Promise.all(names.map(entry)));
}
