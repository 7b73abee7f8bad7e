import { rename, rm } from 'node:fs/promises';
import type { Compatibility } from '../../machines/guests/launch-plan.js';
import { listTags } from '../../machines/qemu/disks.js';
import { snapshotFiles, type Workspace } from '../../machines/workspace/paths.js';
import { inputError, TestbedError } from '../../util/errors.js';
import {
  exists,
  isOutOfSpace,
  namesIn,
  partialPath,
  removeTree,
  unlessMissing,
} from '../../util/files.js';
import { JsonFile } from '../../util/json-file.js';
import type { FaultRecord } from '../faults/types.js';
import { memoryDamage, type SavedMemory } from './memory.js';

/** The snapshot that `reset` goes back to. */
export const INITIAL = 'initial';

export interface SnapshotRecord extends SavedMemory {
  /** Milliseconds since the epoch. */
  created: number;
  /** The name of the qcow2 snapshot inside each disk. */
  tag: string;
  fit: Compatibility;
  faults: FaultRecord[];
  /** The members of the cluster, if they had changed. */
  members?: number[];
}

const NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;

export function checkSnapshotName(name: string): void {
  if (NAME.test(name)) return;
  const hint =
    'Use up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit.';
  throw inputError(`"${name}" is not a valid name for a snapshot.`, hint);
}

export function recordFile(folder: string): JsonFile<SnapshotRecord> {
  const hint = 'Remove that snapshot with `snapshot delete`.';
  return new JsonFile(snapshotFiles.record(folder), 1, hint);
}

export async function snapshotNames(workspace: Workspace): Promise<string[]> {
  const names = await namesIn(workspace.folder('snapshots'));
  const ours = await Promise.all(
    names.map(async (name) => NAME.test(name) && (await isSnapshot(workspace, name))),
  );
  return names.filter((_, index) => ours[index]).sort();
}

export function isSnapshot(workspace: Workspace, name: string): Promise<boolean> {
  return exists(snapshotFiles.record(workspace.snapshot(name)));
}

export async function readSnapshot(workspace: Workspace, name: string): Promise<SnapshotRecord> {
  checkSnapshotName(name);
  const record = await recordFile(workspace.snapshot(name)).read();
  if (record !== undefined) return record;
  throw await noSuchSnapshot(workspace, name);
}

export async function noSuchSnapshot(workspace: Workspace, name: string): Promise<TestbedError> {
  const names = await snapshotNames(workspace);
  const hint =
    names.length > 0 ? `There are: ${names.join(', ')}.` : 'Make one with `snapshot save NAME`.';
  return inputError(`There is no snapshot named ${name}.`, hint);
}

/** Gone from the list in one step. Its tags stay in the disks until they are swept. */
export async function removeSnapshot(workspace: Workspace, name: string): Promise<void> {
  if (name === INITIAL) await rm(workspace.clusterClaim, { force: true });
  const removed = partialPath(workspace.snapshot(name));
  await unlessMissing(rename(workspace.snapshot(name), removed)).catch(async (error: unknown) => {
    // Even a new name can need room.
    if (!isOutOfSpace(error)) throw error;
    await rm(workspace.snapshot(name), { recursive: true });
  });
  await removeTree(removed);
}

/** Why the guests could not take up this snapshot's memory, if there is a reason. */
export async function incompatibility(
  workspace: Workspace,
  name: string,
  record: SnapshotRecord,
  now: Compatibility,
): Promise<string | undefined> {
  const labels = {
    qemu: 'QEMU',
    accelerator: 'the accelerator',
    image: 'the image',
    machine: 'guests of',
  };
  for (const [key, label] of Object.entries(labels) as [keyof typeof labels, string][]) {
    if (record.fit[key] !== now[key])
      return `it was saved with ${label} ${record.fit[key]}, and now there is ${now[key]}`;
  }
  for (const id of record.memoryBytes.keys()) {
    for (const disk of workspace.disks(id)) {
      if (!(await listTags(disk)).includes(record.tag)) return `${disk} has been replaced since`;
    }
    const damage = await memoryDamage(workspace.snapshot(name), record, id);
    if (damage !== undefined) return damage;
  }
  return undefined;
}
