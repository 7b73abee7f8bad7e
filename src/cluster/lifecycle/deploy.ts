import { launchPlanFile, readLaunchPlan } from '../../machines/guests/launch-plan.js';
import { isRunning } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { CONTROL, guestIds, guestName } from '../../machines/workspace/topology.js';
import { step, type Context } from '../../util/progress.js';
import { deployPayload } from '../access/copy.js';
import { guestVerb } from '../access/exec.js';
import type { BinarySettings } from '../prepare/binaries.js';
import { prepareLocked } from '../prepare/prepare.js';
import type { PrepareSettings } from '../prepare/settings.js';
import { notRunning } from '../supervisor/spawn.js';
import { allHealthy } from './health.js';
import { updateGuests } from './scripts.js';
import { refuseUnderFaults, waitOf, type StartSettings } from './start.js';
import { refuseUnkeyed } from './unkeyed.js';

export type DeploySettings = BinarySettings &
  Pick<PrepareSettings, 'set' | 'unset'> &
  Pick<StartSettings, 'timeout'>;

/**
 * Reads the profile and its files again, and puts them on the running guests. It stops at a replica
 * that does not come back healthy, so a bad build takes down one. The caller holds the lock.
 */
export async function deploy(
  workspace: Workspace,
  settings: DeploySettings,
  context: Context,
): Promise<void> {
  const { signal } = context;
  if (!isRunning(workspace)) throw notRunning(workspace);
  await refuseUnkeyed(workspace, context);
  await refuseUnderFaults(workspace, signal);
  const { localClusterBin, binaries, set, unset } = settings;
  const given = { localClusterBin, binaries, set, unset };
  const manifest = await prepareLocked(workspace, given, context);
  await updateGuests(workspace, manifest, context);
  const wait = waitOf(workspace, manifest, settings, context);
  for (const id of guestIds(manifest.settings.replicas)) {
    await step(context, `Deploying to ${guestName(id)}`, async () => {
      await deployPayload(workspace, id, workspace.seedFolder(id), { signal });
      await guestVerb(workspace, id, ['service-restart'], { signal, uninterruptible: true });
      if (id === CONTROL && !wait.hasHelpers) return;
      await allHealthy(wait, [id]);
    });
  }
  const plan = await readLaunchPlan(workspace);
  const fit = { ...plan.fit, service: manifest.serviceDigest };
  await launchPlanFile(workspace).write({ ...plan, fit });
}
