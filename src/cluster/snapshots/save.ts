import { randomBytes } from 'node:crypto';
import { copyFile } from 'node:fs/promises';
import type { Guests, VirtualMachine } from '../../machines/guests/interface.js';
import { mapsRam } from '../../machines/qemu/ram.js';
import { snapshotFiles } from '../../machines/workspace/paths.js';
import { saveServiceLog } from '../../machines/workspace/service-log.js';
import { stateError, throwIfAborted } from '../../util/errors.js';
import { makeAtomically, makePrivateFolder, sweepPartials } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import { describeFault } from '../faults/describe.js';
import type { GuestAccess } from '../faults/guest-access.js';
import type { Ledger } from '../faults/ledger.js';
import { formatTarget } from '../faults/targets.js';
import { saveMemory } from './memory.js';
import { INITIAL, recordFile } from './store.js';
import { sweepTags, TAG_PREFIX } from './tags.js';

/** QEMU cannot save the requests that a stalled disk holds. It would write them to the disk instead. */
export function refuseStalledDisks({ guests, ledger }: GuestAccess): void {
  const stalled = guests.running.filter(({ id }) => ledger.expectedState(id).diskStalled);
  if (stalled.length === 0) return;
  const message = `The disk of ${stalled.map(({ name }) => name).join(' and ')} is stalled, and saving a snapshot would release the writes that it holds.`;
  const target = formatTarget(stalled.map(({ id }) => id));
  const hint = `Run \`allocdb-qemu-testbed fault heal ${target}\` first, and stall the disk again after the save or the restore.`;
  throw stateError(message, hint);
}

/** Half of an operation's state is in the supervisor, which no snapshot holds. */
export function refuseRunningOperations({ ledger }: GuestAccess): void {
  const running = ledger.faults.find(({ performing }) => performing?.length);
  if (running === undefined) return;
  const message = `${describeFault(running.effect, running.targets)} is still running, so no snapshot can be saved.`;
  throw stateError(message, 'Wait until `fault list` is rid of it, or run `fault heal`.');
}

/**
 * Saves one cut of the cluster, and leaves every guest paused, whether or not it succeeds. `base`
 * is the folder of the cached cluster that they came from.
 */
export async function saveSnapshot(
  guests: Guests,
  name: string,
  { faults, members }: Pick<Ledger, 'faults' | 'members'>,
  signal: AbortSignal,
  base?: string,
): Promise<void> {
  await guests.reloadPlan();
  const { workspace, plan, machines } = guests;
  const tag = TAG_PREFIX + randomBytes(6).toString('hex');
  await sweepPartials(workspace.folder('snapshots'));
  await sweepTags(workspace, machines);

  const saveFiles = async (folder: string, { id }: VirtualMachine): Promise<void> => {
    if (plan.usesFirmware)
      await copyFile(workspace.firmwareVars(id), snapshotFiles.vars(folder, id));
    await saveServiceLog(workspace, id, folder);
  };
  await makeAtomically(workspace.snapshot(name), async (folder) => {
    await makePrivateFolder(folder);
    await allEnded(guests.running.map((machine) => machine.pause()));
    const created = Date.now();
    // Disks first: a QEMU that has sent its memory releases them.
    await allEnded(machines.map((machine) => machine.createDiskSnapshot(tag)));
    await allEnded(machines.map((machine) => saveFiles(folder, machine)));
    // The one that is restored again and again.
    const mapped = name === INITIAL && mapsRam(plan.fit.accelerator);
    const memory = await saveMemory(machines, folder, { mapped, base }, signal);
    throwIfAborted(signal);
    const { fit } = plan;
    await recordFile(folder).write({ created, tag, fit, ...memory, faults: [...faults], members });
  });
}
