import { copyFile } from 'node:fs/promises';
import type { VirtualMachine } from '../../machines/guests/interface.js';
import { launchPlanFile, type LaunchPlan } from '../../machines/guests/launch-plan.js';
import { snapshotFiles } from '../../machines/workspace/paths.js';
import { restoreServiceLog } from '../../machines/workspace/service-log.js';
import { throwIfAborted } from '../../util/errors.js';
import { allEnded } from '../../util/wait.js';
import type { GuestAccess } from '../faults/guest-access.js';
import { loadMemory } from './memory.js';
import { readSnapshot } from './store.js';
import { beginRewind, endRewind } from './tags.js';

/** Replaces every guest with its saved state, and leaves them all paused. */
export async function restoreSnapshot(
  access: GuestAccess,
  name: string,
  plan: LaunchPlan | undefined,
  signal: AbortSignal,
): Promise<void> {
  const { guests, ledger } = access;
  const { workspace } = guests;
  const folder = workspace.snapshot(name);
  const record = await readSnapshot(workspace, name);
  const { tag, created, faults } = record;
  // Nothing waits between this check and the kill. A write that was acknowledged after the caller
  // had gone has passed through this process, which has therefore seen the caller go.
  throwIfAborted(signal);
  beginRewind(workspace, tag);
  await guests.killAll();
  // A fault has as long to go as it had when the snapshot was saved.
  const elapsed = Date.now() - created;
  ledger.members = record.members;
  ledger.replace(
    faults.map((fault) => ({ ...fault, until: fault.until && fault.until + elapsed })),
  );

  const restoreGuest = async (machine: VirtualMachine): Promise<void> => {
    const { id } = machine;
    await machine.revertDisks(tag);
    await restoreServiceLog(workspace, id, folder);
    if (guests.plan.usesFirmware)
      await copyFile(snapshotFiles.vars(folder, id), workspace.firmwareVars(id));
    if (record.memoryBytes[id] !== null) await loadMemory(access, folder, record, id);
  };
  try {
    if (plan) await launchPlanFile(workspace).write(plan);
    await guests.reloadPlan();
    await allEnded([ledger.save(), ...guests.machines.map(restoreGuest)]);
  } catch (error) {
    // A timer would power a guest on, over disks of mixed ages.
    ledger.stopTimers();
    await guests.killAll();
    throw error;
  }
  await endRewind(workspace);
}
