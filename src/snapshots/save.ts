import { randomBytes } from 'node:crypto';
import { copyFile, stat } from 'node:fs/promises';
import type { FaultRecord } from '../faults/types.js';
import type { Cluster } from '../guests/cluster.js';
import { throwIfAborted } from '../host/errors.js';
import { makeAtomically, makePrivateFolder, sweepPartials } from '../host/files.js';
import { allEnded } from '../host/wait.js';
import { cancelMigration, saveMemory } from '../qemu/migration.js';
import type { Qmp } from '../qemu/qmp.js';
import { snapshotFiles } from '../workspace/paths.js';
import { saveServiceLog } from '../workspace/service-log.js';
import { recordFile } from './store.js';
import { createTag, sweepTags, TAG_PREFIX, type DiskOwner } from './tags.js';

/** Saves one cut of the cluster, and leaves every guest paused, whether or not it succeeds. */
export async function saveSnapshot(
  cluster: Cluster,
  name: string,
  faults: readonly FaultRecord[],
  signal: AbortSignal,
): Promise<void> {
  await cluster.reloadPlan();
  const { workspace, sockets, plan } = cluster;
  const owners = await diskOwners(cluster);
  const tag = TAG_PREFIX + randomBytes(6).toString('hex');
  await sweepPartials(workspace.folder('snapshots'));
  await sweepTags(workspace, owners);

  const saveGuest = async (folder: string, { id, qmp }: DiskOwner): Promise<number | null> => {
    if (plan.usesFirmware)
      await copyFile(workspace.firmwareVars(id), snapshotFiles.vars(folder, id));
    await saveServiceLog(workspace, id, folder);
    if (qmp === undefined) return null;
    const file = snapshotFiles.memory(folder, id);
    await saveMemory(qmp, { file, socket: sockets.guest(id, 'migration'), signal });
    return (await stat(file)).size;
  };
  await makeAtomically(workspace.snapshot(name), async (folder) => {
    await makePrivateFolder(folder);
    await allEnded(cluster.running.map((machine) => machine.execute('stop')));
    const created = Date.now();
    // Disks first: a QEMU that has sent its memory lets go of them.
    await allEnded(owners.map((owner) => createTag(workspace, owner, tag)));
    const memoryBytes = await allEnded(owners.map((owner) => saveGuest(folder, owner)));
    throwIfAborted(signal);
    await recordFile(folder).write({
      created,
      tag,
      fit: plan.fit,
      memoryBytes,
      faults: [...faults],
    });
  });
}

/** Lets a guest run again after a save, finished or not, or returns it to the pause it was in. */
export async function releaseAfterSave(qmp: Qmp, stayPaused: boolean): Promise<void> {
  await cancelMigration(qmp);
  const { status } = await qmp.execute<{ status: string }>('query-status');
  if (stayPaused && status === 'paused') return;
  // QEMU takes its disks back at `cont`, so a guest that is to stay paused runs for an instant.
  await Promise.all([qmp.execute('cont'), stayPaused && qmp.execute('stop')]);
}

export function diskOwners(cluster: Cluster): Promise<DiskOwner[]> {
  return Promise.all(
    cluster.machines.map(async (machine) => ({
      id: machine.id,
      qmp: machine.running ? await machine.qmp() : undefined,
    })),
  );
}
