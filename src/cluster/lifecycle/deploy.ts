import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { launchPlanFile, readLaunchPlan } from '../../machines/guests/launch-plan.js';
import { isRunning } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { CONTROL, guestIds, guestName } from '../../machines/workspace/topology.js';
import { step, type Context } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import { guestVerb } from '../access/exec.js';
import type { BinarySettings } from '../prepare/binaries.js';
import { prepareLocked } from '../prepare/prepare.js';
import type { PrepareSettings } from '../prepare/settings.js';
import { callSupervisor } from '../supervisor/client.js';
import { notRunning } from '../supervisor/spawn.js';
import { allHealthy, type Wait } from './health.js';
import { updateGuests } from './scripts.js';
import { refuseUnderFaults, waitOf, type StartSettings } from './start.js';
import { refuseUnkeyed } from './unkeyed.js';

const COPY_TIMEOUT_MS = 10 * 60_000;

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
  const ids = guestIds(manifest.settings.replicas);
  await step(context, 'Copying the files to the guests', () =>
    allEnded(ids.map((id) => stageSeed(wait, id))),
  );
  for (const id of ids) {
    await step(context, `Deploying to ${guestName(id)}`, async () => {
      await seedVerb(wait, id, ['seed-install']);
      await guestVerb(workspace, id, ['service-restart'], { signal, uninterruptible: true });
      if (id === CONTROL && !wait.hasHelpers) return;
      await allHealthy(wait, [id]);
    });
  }
  const plan = await readLaunchPlan(workspace);
  const fit = { ...plan.fit, service: manifest.serviceDigest };
  await launchPlanFile(workspace).write({ ...plan, fit });
}

/** The guest reads the files from its seed disk, as it does at a first boot. */
async function stageSeed(wait: Wait, guest: number): Promise<void> {
  const { workspace, signal } = wait;
  const stamp = await readFile(join(workspace.seedFolder(guest), 'payload', 'stamp'), 'utf8');
  await callSupervisor(workspace, 'replaceSeed', { guest }, { signal });
  await seedVerb(wait, guest, ['seed-stage', stamp.trim()]);
}

async function seedVerb(wait: Wait, guest: number, words: string[]): Promise<void> {
  const { workspace, signal } = wait;
  // A short --timeout is meant for the service's health, and a large file may take longer.
  const timeoutMs = Math.max(wait.timeoutMs, COPY_TIMEOUT_MS);
  await callSupervisor(workspace, 'call', { guest, words, timeoutMs }, { signal });
}
