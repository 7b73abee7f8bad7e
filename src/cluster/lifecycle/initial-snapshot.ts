import { resetPreparation } from '../../machines/guests/clock.js';
import { readLaunchPlan } from '../../machines/guests/launch-plan.js';
import { readCachedAnswer, writeCachedAnswer } from '../../machines/qemu/answer-cache.js';
import { qemuIdentity } from '../../machines/qemu/version.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestIds, guestName } from '../../machines/workspace/topology.js';
import { guestError, messageOf, throwIfAborted } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import { quote } from '../../util/shell.js';
import { indent, tailOf } from '../../util/tail.js';
import { allEnded } from '../../util/wait.js';
import type { Manifest } from '../prepare/manifest.js';
import { INITIAL, removeSnapshot } from '../snapshots/store.js';
import { callSupervisor, probeGuests } from '../supervisor/client.js';
import { planLaunch } from './launch.js';
import { trialLoad } from './trial-load.js';

const NO_SNAPSHOT = 'No snapshot was saved, so `reset` will boot from fresh disks.';

interface InitialOptions {
  /** Tries loading it, after a restore has failed. */
  verify?: boolean;
  /** The folder of the cached cluster that the guests came from, or went to. */
  base?: string;
}

/**
 * Saves the snapshot that `reset` restores. The cluster is of use without it, so a failure is only
 * a warning, unless it took a guest down.
 */
export async function saveInitial(
  workspace: Workspace,
  manifest: Manifest,
  context: Context,
  { verify, base }: InitialOptions = {},
): Promise<void> {
  const { signal } = context;
  const warnOf = (reason: string): void =>
    warn(
      context,
      `${NO_SNAPSHOT} ${reason} To try again, delete ${quote(workspace.noSnapshotMark)}.`,
    );
  const known = await knownNotToSave(workspace);
  if (known !== undefined) return warnOf(known);

  try {
    await step(context, 'Saving the snapshot for reset', async () => {
      // Guests from the cache are prepared already.
      const guests = base === undefined ? guestIds(manifest.settings.replicas) : [];
      const words = await resetPreparation(manifest.settings.arch);
      await allEnded(
        guests.map((guest) => callSupervisor(workspace, 'call', { guest, words }, { signal })),
      );
      await removeSnapshot(workspace, INITIAL);
      await callSupervisor(workspace, 'saveSnapshot', { name: INITIAL, base }, { signal });
    });
  } catch (error) {
    await failIfGuestsLost(workspace, error, signal);
    return warn(context, `${NO_SNAPSHOT} ${messageOf(error)}`);
  }

  if (!verify) return;
  const { fit } = await readLaunchPlan(workspace);
  const { specs } = await planLaunch(workspace, manifest, { signal }, fit);
  const failure = await trialLoad(workspace, INITIAL, specs, context);
  if (failure === undefined) return;
  const reason = `QEMU ${fit.qemu} cannot load what it saves with ${fit.accelerator}.`;
  await giveUp(workspace, reason);
  await removeSnapshot(workspace, INITIAL);
  await callSupervisor(workspace, 'sweepSnapshots', {}, { signal });
  warnOf(reason);
}

/** Why, if QEMU has shown that it cannot. Then nothing is saved until it or the hardware changes. */
export async function knownNotToSave(workspace: Workspace): Promise<string | undefined> {
  const known = await readCachedAnswer(workspace.noSnapshotMark);
  const key = await qemuKey(workspace);
  return known?.startsWith(key) ? known.slice(key.length) : undefined;
}

/** After a save that failed with `error`. Returns if every guest still answers. */
export async function failIfGuestsLost(
  workspace: Workspace,
  error: unknown,
  signal?: AbortSignal,
): Promise<void> {
  throwIfAborted(signal);
  const lost = await lostGuests(workspace, signal);
  if (lost.length === 0) return;
  const { fit } = await readLaunchPlan(workspace);
  await giveUp(workspace, `QEMU ${fit.qemu} hung or exited during an earlier save.`);
  const message = [`Saving the snapshot for reset failed. ${messageOf(error)}`, ...lost];
  const hint = 'Run `allocdb-qemu-testbed start`, which goes on without that snapshot.';
  throw guestError(message.join('\n'), hint, { cause: error });
}

async function giveUp(workspace: Workspace, reason: string): Promise<void> {
  await writeCachedAnswer(workspace.noSnapshotMark, (await qemuKey(workspace)) + reason);
}

async function qemuKey(workspace: Workspace): Promise<string> {
  const { arch, fit } = await readLaunchPlan(workspace);
  return `${JSON.stringify([await qemuIdentity(arch), fit.accelerator, fit.hardware])}\n`;
}

/** What has become of each guest that does not answer. */
async function lostGuests(workspace: Workspace, signal?: AbortSignal): Promise<string[]> {
  const guests = await probeGuests(workspace, {
    depth: 'boot',
    timeoutMs: 30_000,
    signal,
    forBoot: true,
  });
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
