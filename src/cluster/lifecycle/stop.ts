import { isRunning, killProcess, processesOf } from '../../machines/guests/processes.js';
import { BLANK_TAG } from '../../machines/qemu/disks.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { removeServiceLog } from '../../machines/workspace/service-log.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { guestIds, guestName, MAX_REPLICAS } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import {
  exists,
  isOutOfSpace,
  removeFiles,
  removeTree,
  writeAtomically,
} from '../../util/files.js';
import { step, warn, type Context } from '../../util/progress.js';
import { parseDuration, type Duration } from '../../util/quantities.js';
import { allEnded } from '../../util/wait.js';
import { manifestFile, type Manifest } from '../prepare/manifest.js';
import { endRewind, pendingRewind, rewindAll } from '../snapshots/tags.js';
import { callSupervisor } from '../supervisor/client.js';

export interface StopSettings {
  /** How long the guests get to shut down before they are forced off. */
  timeout?: Duration;
}

/** Leaves no process of the workspace. The caller holds the lock. */
export async function stop(
  workspace: Workspace,
  { timeout }: StopSettings,
  context: Context,
): Promise<void> {
  // A damaged manifest must not keep anyone from stopping the guests.
  const manifest = await manifestFile(workspace).read().catch(ignored('reading the manifest'));
  const usual = manifest?.settings.image === 'cloud' ? '3m' : '45s';
  const graceMs = parseDuration(timeout ?? usual, 'duration for --timeout');
  if (isRunning(workspace))
    await step(context, 'Shutting the guests down', () =>
      stopGuests(workspace, { graceMs }, context),
    );
  else await killAll(workspace);
  if (!manifest?.complete) return;
  // The guests have stopped, and the next start tries this again.
  await finishRewind(workspace, manifest, context).catch((error: unknown) => {
    if (!isOutOfSpace(error) && !/No space left|quota/i.test(messageOf(error))) throw error;
    warn(context, `An interrupted restore could not be completed. ${messageOf(error)}`);
  });
}

/** All the guests and the supervisor, unless `guests` names some. */
export async function stopGuests(
  workspace: Workspace,
  request: { guests?: number[]; graceMs: number },
  context: Context,
): Promise<void> {
  const sockets = SocketFolder.of(workspace);
  try {
    if (request.guests === undefined && sockets?.isPrivate())
      await writeAtomically(sockets.stopMark, '').catch(ignored('marking the stop'));
    const forced = await callSupervisor(workspace, 'shutDown', request, { signal: context.signal });
    if (forced.length > 0 && request.graceMs > 0) {
      warn(
        context,
        `${forced.map(guestName).join(', ')} did not shut down in time, and had the power cut.`,
      );
    }
  } catch (error) {
    throwIfAborted(context.signal);
    if (isRunning(workspace))
      warn(context, `The guests had their power cut, with no shutdown. ${messageOf(error)}`);
  }
  if (request.guests === undefined) await killAll(workspace);
}

/** Whether a `stop` was cut short, so that the guests that still run are shutting down. */
export async function isStopping(workspace: Workspace): Promise<boolean> {
  const sockets = SocketFolder.of(workspace);
  return sockets !== undefined && exists(sockets.stopMark);
}

/** The supervisor goes first, so that it cannot launch another guest meanwhile. */
export async function killAll(workspace: Workspace): Promise<void> {
  await allEnded(
    processesOf(workspace).supervisors.map((pid) => killProcess(pid, 'The supervisor')),
  );
  // A wrapper around QEMU has the same arguments, so a guest can be more than one process.
  for (let guests; (guests = processesOf(workspace).guests).size > 0;)
    await allEnded(
      [...guests].map(([id, pid]) => killProcess(pid, `The QEMU of ${guestName(id)}`)),
    );
  await removeFiles(guestIds(MAX_REPLICAS).map(workspace.pidFile));
  const sockets = SocketFolder.of(workspace);
  if (sockets?.isPrivate()) await removeTree(sockets.path);
}

/** The supervisor finishes some calls whose caller has gone. This one waits its turn behind them. */
export async function waitForSupervisor(workspace: Workspace, { signal }: Context): Promise<void> {
  if (processesOf(workspace).supervisors.length === 0) return;
  await callSupervisor(workspace, 'sweepSnapshots', {}, { signal }).catch(
    ignored('waiting for the supervisor'),
  );
  throwIfAborted(signal);
}

/** Completes a `restore` or `reset` that was cut short, as far as the disks go. */
export async function finishRewind(
  workspace: Workspace,
  { settings }: Manifest,
  context: Context,
): Promise<void> {
  if ((await pendingRewind(workspace)) !== undefined) await waitForSupervisor(workspace, context);
  const tag = await pendingRewind(workspace);
  if (tag === undefined) return;
  await killAll(workspace);
  if (tag !== BLANK_TAG)
    warn(
      context,
      "A restore was cut short. The disks are now the snapshot's, and the guests will boot from them.",
    );
  await rewindAll(workspace, settings.replicas, tag);
  if (tag === BLANK_TAG) {
    await removeFiles(guestIds(settings.replicas).map(workspace.firmwareVars));
    await Promise.all(guestIds(settings.replicas).map((id) => removeServiceLog(workspace, id)));
    await writeAtomically(workspace.freshMark, '');
  }
  await endRewind(workspace);
}
