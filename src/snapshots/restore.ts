import { copyFile } from 'node:fs/promises';
import { launchUnderFaults, type Patient } from '../faults/guest-effects.js';
import type { Ledger } from '../faults/ledger.js';
import type { Cluster } from '../guests/cluster.js';
import { allEnded } from '../host/wait.js';
import { loadMemory } from '../qemu/migration.js';
import { snapshotFiles } from '../workspace/paths.js';
import { restoreServiceLog } from '../workspace/service-log.js';
import { CONTROL } from '../workspace/topology.js';
import { readSnapshot } from './store.js';
import { beginRewind, endRewind, rewindGuest } from './tags.js';

/** Replaces every guest with its saved self, and leaves them all paused. */
export async function restoreSnapshot(
  cluster: Cluster,
  ledger: Ledger,
  name: string,
  patient: (id: number) => Patient,
): Promise<void> {
  const { workspace } = cluster;
  const folder = workspace.snapshot(name);
  const { tag, created, faults, memoryBytes } = await readSnapshot(workspace, name);
  await cluster.reloadPlan();
  await beginRewind(workspace, tag);
  const killAll = (): Promise<void[]> =>
    allEnded(cluster.machines.map((machine) => machine.kill()));
  cluster.sessions.drop(CONTROL);
  await killAll();
  cluster.switches.cluster.discardHeld();
  // A fault has as long to go as it had when the snapshot was saved.
  const elapsed = Date.now() - created;
  ledger.replace(
    faults.map((fault) => ({ ...fault, until: fault.until && fault.until + elapsed })),
  );

  const restoreGuest = async (id: number): Promise<void> => {
    await rewindGuest(workspace, id, tag);
    await restoreServiceLog(workspace, id, folder);
    if (cluster.plan.usesFirmware)
      await copyFile(snapshotFiles.vars(folder, id), workspace.firmwareVars(id));
    if (memoryBytes[id] === null) return;
    await launchUnderFaults(patient(id), ['-incoming', 'defer']);
    await loadMemory(await cluster.machine(id).qmp(), snapshotFiles.memory(folder, id));
  };
  try {
    await allEnded([ledger.save(), ...cluster.machines.map(({ id }) => restoreGuest(id))]);
  } catch (error) {
    await killAll();
    throw error;
  }
  await endRewind(workspace);
}
