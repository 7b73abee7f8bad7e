import { randomBytes } from 'node:crypto';
import { copyFile, stat } from 'node:fs/promises';
import type { FaultRecord } from '../faults/types.js';
import type { Guests, VirtualMachine } from '../guests/interface.js';
import { throwIfAborted } from '../host/errors.js';
import { makeAtomically, makePrivateFolder, sweepPartials } from '../host/files.js';
import { allEnded } from '../host/wait.js';
import { snapshotFiles } from '../workspace/paths.js';
import { saveServiceLog } from '../workspace/service-log.js';
import { recordFile } from './store.js';
import { sweepTags, TAG_PREFIX } from './tags.js';

/** Saves one cut of the cluster, and leaves every guest paused, whether or not it succeeds. */
export async function saveSnapshot(
  guests: Guests,
  name: string,
  faults: readonly FaultRecord[],
  signal: AbortSignal,
): Promise<void> {
  await guests.reloadPlan();
  const { workspace, plan, machines } = guests;
  const tag = TAG_PREFIX + randomBytes(6).toString('hex');
  await sweepPartials(workspace.folder('snapshots'));
  await sweepTags(workspace, machines);

  const saveGuest = async (folder: string, machine: VirtualMachine): Promise<number | null> => {
    const { id } = machine;
    if (plan.usesFirmware)
      await copyFile(workspace.firmwareVars(id), snapshotFiles.vars(folder, id));
    await saveServiceLog(workspace, id, folder);
    if (!machine.running) return null;
    const file = snapshotFiles.memory(folder, id);
    await machine.saveMemory(file, signal);
    return (await stat(file)).size;
  };
  await makeAtomically(workspace.snapshot(name), async (folder) => {
    await makePrivateFolder(folder);
    await allEnded(guests.running.map((machine) => machine.pause()));
    const created = Date.now();
    // Disks first: a QEMU that has sent its memory lets go of them.
    await allEnded(machines.map((machine) => machine.createDiskSnapshot(tag)));
    const memoryBytes = await allEnded(machines.map((machine) => saveGuest(folder, machine)));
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
