// Saves a cluster that holds no workspace's keys in the cache, and loads it from there.
import { basename, join } from 'node:path';
import type { Guests } from '../../machines/guests/interface.js';
import { readCluster, storeCluster } from '../../machines/images/booted-clusters.js';
import { mapsRam } from '../../machines/qemu/ram.js';
import { TestbedError, throwIfAborted } from '../../util/errors.js';
import { copyIfPresent } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import type { GuestAccess } from '../faults/guest-access.js';
import { loadMemory, saveMemory, type SavedMemory } from './memory.js';

/** Leaves every guest paused, whether or not it succeeds. */
export async function saveCluster(
  guests: Guests,
  folder: string,
  about: string,
  signal: AbortSignal,
): Promise<void> {
  const { machines, plan } = guests;
  await storeCluster(folder, about, async (scratch) => {
    await allEnded(machines.map((machine) => machine.pause()));
    const mapped = mapsRam(plan.fit.accelerator);
    const saved = await saveMemory(machines, scratch, { mapped }, signal);
    // Only now: a QEMU that has sent its memory has flushed its disks.
    const files = machines.flatMap(({ id }) => filesOf(guests, id));
    await allEnded(files.map((file) => copyIfPresent(file, join(scratch, basename(file)))));
    throwIfAborted(signal);
    return saved;
  });
}

/** Replaces the disks of guests that are off, and leaves the guests paused. */
export async function loadCluster(access: GuestAccess, folder: string): Promise<void> {
  const { guests } = access;
  const saved = await expectCluster(folder);
  const load = async (id: number): Promise<void> => {
    const files = filesOf(guests, id);
    await allEnded(files.map((file) => copyIfPresent(join(folder, basename(file)), file)));
    await loadMemory(access, folder, saved, id);
  };
  await allEnded(guests.machines.map(({ id }) => load(id)));
  // Had it been replaced meanwhile, the guests could hold parts of two clusters.
  if (JSON.stringify(await expectCluster(folder)) !== JSON.stringify(saved)) throw changed(folder);
}

async function expectCluster(folder: string): Promise<SavedMemory> {
  const saved = await readCluster<SavedMemory>(folder);
  if (typeof saved !== 'object') throw changed(folder);
  return saved;
}

function changed(folder: string): TestbedError {
  return new TestbedError('snapshot', `${folder} has changed.`, 'Start with --no-cache.');
}

function filesOf({ workspace, plan }: Guests, id: number): string[] {
  return [
    ...workspace.disks(id),
    ...(plan.usesFirmware ? [workspace.firmwareVars(id)] : []),
    workspace.console(id),
    workspace.serviceLog(id),
  ];
}
