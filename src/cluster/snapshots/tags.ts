import { renameSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { VirtualMachine } from '../../machines/guests/interface.js';
import { listTags, tagDisk } from '../../machines/qemu/disks.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { partialPath, readIfExists } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import { storeFaults } from '../faults/ledger-file.js';
import { recordFile, snapshotNames, type SnapshotRecord } from './store.js';

export const TAG_PREFIX = 'snapshot-';

/** With only an id, the guest must be off. */
export type DiskOwner = Pick<VirtualMachine, 'id'> &
  Partial<Pick<VirtualMachine, 'deleteDiskSnapshot'>>;

/** Frees what belongs to no snapshot: left by one that was deleted, or by a save that failed. */
export async function sweepTags(workspace: Workspace, owners: readonly DiskOwner[]): Promise<void> {
  // A record that cannot be read may own any tag.
  const known = await readRecords(workspace);
  if (known === undefined) return;
  const kept = new Set([...known.map((record) => record?.tag), await pendingRewind(workspace)]);
  const sweep = async (owner: DiskOwner): Promise<void> => {
    for (const disk of workspace.disks(owner.id)) {
      for (const tag of await listTags(disk)) {
        if (!tag.startsWith(TAG_PREFIX) || kept.has(tag)) continue;
        await (owner.deleteDiskSnapshot?.(disk, tag) ?? tagDisk(disk, 'delete', tag));
      }
    }
  };
  await allEnded(owners.map(sweep));
}

/**
 * Disks are reverted one by one. From this call until `endRewind`, they may be of mixed ages,
 * and whoever finds the mark finishes the job before any guest boots. It does not wait, so that
 * a caller can check, mark and kill with no frame passing in between.
 */
export function beginRewind(workspace: Workspace, tag: string): void {
  const scratch = partialPath(workspace.rewindMark);
  writeFileSync(scratch, tag, { mode: 0o600 });
  renameSync(scratch, workspace.rewindMark);
}

export async function rewindAll(
  workspace: Workspace,
  replicas: number,
  tag: string,
): Promise<void> {
  const disks = guestIds(replicas).flatMap((id) => workspace.disks(id));
  await allEnded(disks.map((disk) => tagDisk(disk, 'apply', tag)));
  // The faults that are kept on the disks go back with them.
  const records = await readRecords(workspace);
  const { faults = [], members } = records?.find((record) => record?.tag === tag) ?? {};
  await storeFaults(workspace, faults, members);
}

export function endRewind(workspace: Workspace): Promise<void> {
  return rm(workspace.rewindMark, { force: true });
}

export function pendingRewind(workspace: Workspace): Promise<string | undefined> {
  return readIfExists(workspace.rewindMark);
}

async function readRecords(
  workspace: Workspace,
): Promise<(SnapshotRecord | undefined)[] | undefined> {
  const names = await snapshotNames(workspace);
  const records = names.map((name) => recordFile(workspace.snapshot(name)).read());
  return Promise.all(records).catch(ignored('reading the snapshots'));
}
