import { launchPlanFile, readLaunchPlan } from '../../machines/guests/launch-plan.js';
import type { SeedRequest } from '../../machines/seed/payload.js';
import { scriptsDigest } from '../../machines/seed/scripts.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { CONTROL, guestIds } from '../../machines/workspace/topology.js';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import { partialPath, removeTree } from '../../util/files.js';
import { step, warn, type Context } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import { changing, manifestFile, readManifest, type Manifest } from '../prepare/manifest.js';
import { callSupervisor, probeGuests } from '../supervisor/client.js';

const UPDATE_TIMEOUT = '5m';

/** Makes the seeds hold this release's guest scripts, so that every boot installs them. */
export async function updateSeeds(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
): Promise<Manifest> {
  if (manifest.scriptsDigest === scriptsDigest()) return manifest;
  const { updateSeed } = await import('../../machines/seed/update.js');
  const request = seedRequest(workspace, manifest);
  await step(context, 'Updating the guest scripts in the seeds', () =>
    allEnded(
      guestIds(manifest.settings.replicas).map((id) => updateSeed(request, id, context.signal)),
    ),
  );
  const updated = { ...manifest, scriptsDigest: scriptsDigest() };
  await manifestFile(workspace).write(updated);
  return updated;
}

/**
 * Installs this release's scripts in running guests that have others, and returns whether it had
 * to. A paused guest is left for a later call, and one that is off gets them from its seed.
 * The caller holds the lock.
 */
export async function updateGuests(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
): Promise<boolean> {
  const plan = await readLaunchPlan(workspace);
  if (plan.fit.scripts === scriptsDigest()) return false;
  const { signal } = context;
  const sameService = plan.fit.service === manifest.serviceDigest;
  await step(context, 'Updating the scripts in the guests', async () => {
    const guests = await probeGuests(workspace, { depth: 'boot', timeoutMs: 30_000, signal });
    const up = guests.filter(({ phase }) => phase === 'ready' || phase === 'failed');
    // SSH to every guest goes through the control guest.
    if (!up.some(({ id }) => id === CONTROL)) return;
    await allEnded(
      up.map(({ id }) => install(seedRequest(workspace, manifest), id, sameService, signal)),
    );
    if (guests.some((guest) => guest.phase !== 'off' && !up.includes(guest))) return;
    const fit = { ...plan.fit, scripts: scriptsDigest() };
    await launchPlanFile(workspace).write({ ...plan, fit });
  });
  return true;
}

/**
 * For a guest that was paused when the others were updated, or that ran through an upgrade. The
 * caller's own work does not depend on this, so a failure is only a warning.
 */
export async function updateResumedGuests(workspace: Workspace, context: Context): Promise<void> {
  try {
    await changing(workspace, 'updating the guest scripts', context, async () => {
      const manifest = await updateSeeds(workspace, await readManifest(workspace), context);
      await updateGuests(workspace, manifest, context);
    });
  } catch (error) {
    throwIfAborted(context.signal);
    warn(context, `The guests still have another release's scripts. ${messageOf(error)}`);
  }
}

async function install(
  request: SeedRequest,
  guest: number,
  sameService: boolean,
  signal?: AbortSignal,
): Promise<void> {
  const { workspace } = request;
  const { deployPayload } = await import('../access/copy.js');
  const { writeSeedFolder } = await import('../../machines/seed/build.js');
  const { updatePayload } = await import('../../machines/seed/update.js');
  const folder = partialPath(workspace.seedFolder(guest));
  try {
    await writeSeedFolder(folder, await updatePayload(request, guest, sameService));
    await deployPayload(workspace, guest, folder, { signal, timeout: UPDATE_TIMEOUT });
  } finally {
    await removeTree(folder);
  }
  // A ping is repeated until the new agent answers, which tells the host its version.
  await callSupervisor(workspace, 'call', { guest, words: [] }, { signal });
}

export function seedRequest(workspace: Workspace, { service, settings }: Manifest): SeedRequest {
  return { workspace, service, image: settings.image, uplink: settings.uplink };
}
