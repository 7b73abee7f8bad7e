import { readFile, rm } from 'node:fs/promises';
import { unlessMissing, writeAtomically } from '../host/files.js';
import { allEnded } from '../host/wait.js';
import { DISK_NODES } from '../qemu/arguments.js';
import { listTags, tagDisk } from '../qemu/disks.js';
import type { Qmp } from '../qemu/qmp.js';
import type { Workspace } from '../workspace/paths.js';
import { guestIds } from '../workspace/topology.js';
import { recordFile, snapshotNames } from './store.js';

export const TAG_PREFIX = 'snapshot-';

/** A guest's disks are reached through its QEMU while it runs, and by qemu-img otherwise. */
export interface DiskOwner {
  id: number;
  qmp?: Qmp;
}

export async function createTag(
  workspace: Workspace,
  { id, qmp }: DiskOwner,
  name: string,
): Promise<void> {
  for (const { path, device } of disksOf(workspace, id)) {
    await (qmp?.execute('blockdev-snapshot-internal-sync', { device, name }) ??
      tagDisk(path, 'create', name));
  }
}

/** Frees what belongs to no snapshot: left by one that was deleted, or by a save that failed. */
export async function sweepTags(workspace: Workspace, owners: DiskOwner[]): Promise<void> {
  const records = (await snapshotNames(workspace)).map((name) =>
    recordFile(workspace.snapshot(name)).read(),
  );
  // A record that cannot be read may own any tag.
  const known = await Promise.all(records).catch(() => undefined);
  if (known === undefined) return;
  const kept = new Set([...known.map((record) => record?.tag), await pendingRewind(workspace)]);
  const sweep = async ({ id, qmp }: DiskOwner): Promise<void> => {
    for (const { path, device } of disksOf(workspace, id)) {
      for (const name of await listTags(path)) {
        if (!name.startsWith(TAG_PREFIX) || kept.has(name)) continue;
        await (qmp?.execute('blockdev-snapshot-delete-internal-sync', { device, name }) ??
          tagDisk(path, 'delete', name));
      }
    }
  };
  await allEnded(owners.map(sweep));
}

/**
 * Disks are turned back one by one. From this call until `endRewind`, they may be of mixed ages,
 * and whoever finds the mark finishes the job before any guest boots.
 */
export function beginRewind(workspace: Workspace, tag: string): Promise<void> {
  return writeAtomically(workspace.rewindMark, tag);
}

export async function rewindGuest(workspace: Workspace, id: number, tag: string): Promise<void> {
  await allEnded(workspace.disks(id).map((path) => tagDisk(path, 'apply', tag)));
}

export async function rewindAll(
  workspace: Workspace,
  replicas: number,
  tag: string,
): Promise<void> {
  await allEnded(guestIds(replicas).map((id) => rewindGuest(workspace, id, tag)));
}

export function endRewind(workspace: Workspace): Promise<void> {
  return rm(workspace.rewindMark, { force: true });
}

export function pendingRewind(workspace: Workspace): Promise<string | undefined> {
  return unlessMissing(readFile(workspace.rewindMark, 'utf8'));
}

/** Snapshot commands take the node that the guest sees, which hands them down to the image's. */
function disksOf(workspace: Workspace, id: number): { path: string; device: string }[] {
  const { system, dataTop } = DISK_NODES;
  return workspace
    .disks(id)
    .map((path, index) => ({ path, device: index === 0 ? system : dataTop }));
}
