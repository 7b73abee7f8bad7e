// The first start of a workspace, through the cache of booted clusters. See docs/warm-starts.md.
import { rm } from 'node:fs/promises';
import { basename, relative } from 'node:path';
import {
  launchPlanFile,
  readLaunchPlan,
  type LaunchPlan,
} from '../../machines/guests/launch-plan.js';
import {
  clusterFolder,
  freeCacheSpace,
  markUnusable,
  readCluster,
} from '../../machines/images/booted-clusters.js';
import { imageLockFolder } from '../../machines/images/cache.js';
import {
  buildThrowawaySeeds,
  removeThrowawaySeeds,
  replaceThrowawaySeed,
} from '../../machines/seed/throwaway.js';
import { removeServiceLog } from '../../machines/workspace/service-log.js';
import { guestIds, replicaIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import { counted } from '../../util/format.js';
import { acquireLock } from '../../util/lock.js';
import { step } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import type { Manifest } from '../prepare/manifest.js';
import { callSupervisor } from '../supervisor/client.js';
import { clusterShape } from './cluster-shape.js';
import { allHealthy, together, waitForSsh, type Wait } from './health.js';
import { failIfGuestsLost, knownNotToSave } from './initial-snapshot.js';
import { commitLaunch, memoryOf } from './launch.js';
import { seedRequest } from './scripts.js';
import { stop } from './stop.js';
import { clearUnkeyed } from './unkeyed.js';

export interface FirstStart {
  wait: Wait;
  manifest: Manifest;
  /** Whether a cluster that has to boot may be saved in the cache. */
  saves: boolean;
  /** Boots by the stored launch plan, until the cluster is healthy. */
  boot: (options: { hasKeys: boolean }) => Promise<void>;
}

interface Attempt extends FirstStart {
  plan: LaunchPlan;
  folder: string;
}

/** A restored cluster was healthy a moment ago. If it is not by now, a boot is quicker. */
const RESTORED_WAIT_MS = 120_000;

/**
 * Brings up a workspace that has never been started, whose launch plan is stored. Returns the
 * folder in the cache that its guests started from or were saved to, if there is one.
 */
export async function startThroughCache(start: FirstStart): Promise<string | undefined> {
  const { wait, manifest } = start;
  const { workspace } = wait;
  const plan = await readLaunchPlan(workspace);
  const [folder] = await Promise.all([
    clusterShape(workspace, manifest, plan)
      .then((shape) => shape && clusterFolder(shape))
      .catch(ignored('looking for a cached cluster')),
    // Only so that the supervisor starts meanwhile.
    callSupervisor(workspace, 'faults', {}, { signal: wait.signal, forBoot: true }),
  ]);
  if (folder === undefined) return bootWithOwnKeys(start);
  const attempt = { ...start, plan, folder };
  // What a failed first start has left is not for the cache.
  await allEnded(guestIds(manifest.settings.replicas).map((id) => removeServiceLog(workspace, id)));

  let found = await readCluster(folder);
  if (found === undefined && start.saves && !(await knownNotToSave(workspace))) {
    // Of several that start at once, one boots and the others wait for what it saves.
    const release = await lockCluster(attempt);
    try {
      found = await readCluster(folder);
      if (release && found === undefined && (await hasRoom(manifest)))
        return await bootAndSave(attempt, release);
    } finally {
      await release?.().catch(ignored('unlocking the cache'));
    }
  }
  return found === undefined || found === 'unusable' ? bootWithOwnKeys(start) : restore(attempt);
}

async function restore(attempt: Attempt): Promise<string | undefined> {
  const { wait, manifest, plan, folder } = attempt;
  const { workspace, signal } = wait;
  const replicas = replicaIds(manifest.settings.replicas);
  await launchPlanFile(workspace).write({ ...plan, keys: 'none' });
  await rm(workspace.freshMark, { force: true });
  try {
    await step(wait, `Starting ${replicas.length + 1} guests from the cache`, async () => {
      await callSupervisor(workspace, 'loadCluster', { folder }, { signal, forBoot: true });
      const brief = { ...wait, timeoutMs: Math.min(wait.timeoutMs, RESTORED_WAIT_MS) };
      // Health comes first: until the guests have keys nobody can write, so they can still be discarded.
      await allHealthy(brief, replicas);
      await callSupervisor(workspace, 'rekey', { plan }, { signal });
      // Under systemd, the SSH server may not have started yet. A lean guest has just started its own.
      if (manifest.settings.image === 'cloud') await together(brief, [], [waitForSsh]);
    });
  } catch (error) {
    // One that was pruned or damaged meanwhile says nothing of this host.
    return bootInstead(attempt, error, (await readCluster(folder)) !== undefined);
  }
  return folder;
}

/** What is saved has booted with throwaway keys, so that it holds nothing of this workspace's. */
async function bootAndSave(
  attempt: Attempt,
  unlock: () => Promise<void>,
): Promise<string | undefined> {
  const { wait, manifest, plan, folder } = attempt;
  const { workspace, signal } = wait;
  const ids = guestIds(manifest.settings.replicas);
  await buildThrowawaySeeds(seedRequest(workspace, manifest), signal);
  const local = (path: string): string => relative(workspace.root, path);
  const args = plan.arguments.map((own, id) =>
    own.map((each) =>
      each.replace(local(workspace.seedIso(id)), local(workspace.throwaway.seedIso(id))),
    ),
  );
  await launchPlanFile(workspace).write({ ...plan, arguments: args, keys: 'none' });
  await attempt.boot({ hasKeys: false });

  const saved = await step(wait, 'Saving the booted cluster in the cache', () =>
    callSupervisor(workspace, 'saveCluster', { folder, about: describe(attempt) }, { signal }),
  ).then(
    () => folder,
    (error: unknown) =>
      failIfGuestsLost(workspace, error, signal).then(() => ignored('saving the cluster')(error)),
  );
  await unlock();
  try {
    await step(wait, 'Giving the guests their keys', async () => {
      await allEnded(ids.map((id) => replaceThrowawaySeed(workspace, id)));
      await removeThrowawaySeeds(workspace);
      await callSupervisor(workspace, 'rekey', { plan }, { signal });
      await together(wait, [], [waitForSsh]);
    });
  } catch (error) {
    return bootInstead(attempt, error, true);
  }
  return saved;
}

/** If a plain boot works where the cache did not, the cache is at fault, and is left alone for a while. */
async function bootInstead(attempt: Attempt, error: unknown, blame: boolean): Promise<undefined> {
  const { wait, manifest, folder } = attempt;
  const { workspace, signal } = wait;
  throwIfAborted(signal);
  ignored('starting through the cache')(error);
  await clearUnkeyed(workspace, manifest, wait);
  // Guests that had their keys keep their disks, since someone may have written to them.
  await stop(workspace, {}, wait);
  await commitLaunch(workspace, manifest, { signal });
  await bootWithOwnKeys(attempt);
  if (!blame) return;
  const reason = messageOf(error).replace(/\s+/g, ' ').slice(0, 200);
  await markUnusable(folder, `${describe(attempt)}, which failed to start: ${reason}`).catch(
    ignored('marking a cached cluster'),
  );
}

async function bootWithOwnKeys({ boot }: FirstStart): Promise<undefined> {
  await boot({ hasKeys: true });
}

/** Undefined for a cache that cannot be written, or a holder that takes too long. */
async function lockCluster({ wait, folder }: Attempt): Promise<(() => Promise<void>) | undefined> {
  const name = basename(folder);
  const lock = {
    folder: imageLockFolder(name),
    subject: `the cached cluster ${name}`,
    purpose: 'start',
  };
  return acquireLock({ ...lock, waitMs: wait.timeoutMs }, wait).catch((error: unknown) => {
    throwIfAborted(wait.signal);
    return ignored('locking the cache')(error);
  });
}

async function hasRoom(manifest: Manifest): Promise<boolean> {
  const ids = guestIds(manifest.settings.replicas);
  const bytes = ids.reduce((sum, id) => sum + memoryOf(manifest, id) * 2 ** 20, 0);
  return (await freeCacheSpace(bytes).catch(ignored('making room in the cache'))) ?? false;
}

function describe({ manifest: { service, settings }, plan: { fit } }: Attempt): string {
  return `booted ${service.name}, ${counted(settings.replicas, 'replica')}, on QEMU ${fit.qemu} with ${fit.accelerator}`;
}
