// Guests from the cache, or on their way there, that are yet to get the workspace's keys.
import { rm } from 'node:fs/promises';
import { launchPlanFile, type LaunchPlan } from '../../machines/guests/launch-plan.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { removeServiceLog } from '../../machines/workspace/service-log.js';
import { guestIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { stateError } from '../../util/errors.js';
import { removeFiles, removeTree } from '../../util/files.js';
import type { Context } from '../../util/progress.js';
import { ensureDisks } from '../prepare/disks.js';
import { readManifest, type Manifest } from '../prepare/manifest.js';
import { killAll, stop, waitForSupervisor } from './stop.js';

/** Clears up after a first start that was cut short. The caller holds the lock. */
export async function clearUnkeyed(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
): Promise<void> {
  const keys = await keysInGuests(workspace, context);
  if (keys === 'none') {
    await discardGuests(workspace, manifest);
    for (const id of guestIds(manifest.settings.replicas)) {
      await rm(workspace.console(id), { force: true });
      await removeServiceLog(workspace, id);
    }
  }
  // Someone may have logged in and written. The next boot takes the keys from the seeds.
  if (keys === 'some') await stop(workspace, {}, context);
}

/**
 * Once the guests have stopped, their disks are the user's to change. So those that the next start
 * would discard go now. The logs stay, and should this fail, that start tries it again.
 */
export async function discardIfUnkeyed(workspace: Workspace): Promise<void> {
  try {
    if ((await keysInGuests(workspace, {})) === 'none')
      await discardGuests(workspace, await readManifest(workspace));
  } catch (error) {
    ignored('discarding guests that had no keys')(error);
  }
}

/** Leaves the disks as `prepare` made them. Only for guests that no user has had. */
async function discardGuests(workspace: Workspace, manifest: Manifest): Promise<void> {
  await killAll(workspace);
  for (const id of guestIds(manifest.settings.replicas))
    await removeFiles([...workspace.disks(id), workspace.firmwareVars(id)]);
  for (const path of [workspace.faults, workspace.throwaway.root]) await removeTree(path);
  await ensureDisks(workspace, manifest);
  await rm(workspace.launchPlan, { force: true });
}

export async function refuseUnkeyed(workspace: Workspace, context: Context): Promise<void> {
  if ((await keysInGuests(workspace, context)) === undefined) return;
  const message = 'The first start of this testbed ended before the guests had their keys.';
  throw stateError(message, 'Run `allocdb-qemu-testbed start`.');
}

async function keysInGuests(workspace: Workspace, context: Context): Promise<LaunchPlan['keys']> {
  const read = async (): Promise<LaunchPlan['keys']> =>
    (await launchPlanFile(workspace).read().catch(ignored('reading the launch plan')))?.keys;
  if ((await read()) === undefined) return undefined;
  await waitForSupervisor(workspace, context);
  return read();
}
