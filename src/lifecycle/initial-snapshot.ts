import { readLaunchPlan } from '../guests/launch-plan.js';
import { messageOf, TestbedError, throwIfAborted } from '../host/errors.js';
import { step, warn, type Context } from '../host/progress.js';
import { indent, tailOf } from '../host/tail.js';
import type { Manifest } from '../prepare/manifest.js';
import { recall, remember } from '../qemu/answers.js';
import { qemuIdentity } from '../qemu/version.js';
import { INITIAL, removeSnapshot } from '../snapshots/store.js';
import { callSupervisor } from '../supervisor/client.js';
import type { Workspace } from '../workspace/paths.js';
import { CONTROL, guestName } from '../workspace/topology.js';
import { planLaunch } from './launch.js';
import { trialLoad } from './trial-load.js';

const NO_SNAPSHOT = 'No snapshot was saved, so `reset` will boot from fresh disks.';

/**
 * Saves the snapshot that `reset` restores. The cluster is of use without it, so a failure is only
 * a warning, unless it took a guest down. `verify` tries loading it, after a restore has failed.
 */
export async function saveInitial(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
  verify = false,
): Promise<void> {
  const { signal } = context;
  const { arch, fit } = await readLaunchPlan(workspace);
  // Once QEMU has shown that it cannot do this, nothing is saved until it or the hardware changes.
  const key = `${JSON.stringify([await qemuIdentity(arch), fit.accelerator, fit.hardware])}\n`;
  const giveUp = (reason: string): Promise<void> =>
    remember(workspace.noSnapshotMark, key + reason);
  const warnOf = (reason: string): void =>
    warn(context, `${NO_SNAPSHOT} ${reason} To try again, delete ${workspace.noSnapshotMark}.`);
  const known = await recall(workspace.noSnapshotMark);
  if (known?.startsWith(key)) return warnOf(known.slice(key.length));

  try {
    await step(context, 'Saving the snapshot for reset', async () => {
      // The control guest's connections to the replicas are saved open, so no reset pays for them.
      await callSupervisor(workspace, 'call', { guest: CONTROL, words: ['warm-up'] }, { signal });
      await removeSnapshot(workspace, INITIAL);
      await callSupervisor(workspace, 'saveSnapshot', { name: INITIAL }, { signal });
    });
  } catch (error) {
    throwIfAborted(signal);
    const lost = await lostGuests(workspace, signal);
    if (lost.length === 0) return warn(context, `${NO_SNAPSHOT} ${messageOf(error)}`);
    await giveUp(`QEMU ${fit.qemu} hung or exited during an earlier save.`);
    const message = [`Saving the snapshot for reset failed. ${messageOf(error)}`, ...lost];
    const hint = 'Run `allocdb-qemu-testbed start`, which goes on without that snapshot.';
    throw new TestbedError('guest', message.join('\n'), hint, { cause: error });
  }

  if (!verify) return;
  const { specs } = await planLaunch(workspace, manifest, { signal }, fit);
  const failure = await trialLoad(workspace, INITIAL, specs, context);
  if (failure === undefined) return;
  const reason = `QEMU ${fit.qemu} cannot load what it saves with ${fit.accelerator}.`;
  await giveUp(reason);
  await removeSnapshot(workspace, INITIAL);
  await callSupervisor(workspace, 'sweepSnapshots', {}, { signal });
  warnOf(reason);
}

/** What has become of each guest that does not answer. */
async function lostGuests(workspace: Workspace, signal?: AbortSignal): Promise<string[]> {
  const probe = { depth: 'boot', timeoutMs: 30_000 } as const;
  const guests = await callSupervisor(workspace, 'probe', probe, { signal, forBoot: true });
  return Promise.all(
    guests
      .filter(({ phase }) => phase !== 'ready')
      .map(async ({ id, phase }) =>
        phase === 'off'
          ? `The QEMU of ${guestName(id)} exited:\n${indent(await tailOf(workspace.qemuLog(id), 10))}`
          : `${guestName(id)} has been unresponsive since.`,
      ),
  );
}
