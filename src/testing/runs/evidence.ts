import { setMaxListeners } from 'node:events';
import { mkdir } from 'node:fs/promises';
import { basename } from 'node:path';
import type { ProcessNames } from '../../machines/profiles/service.js';
import { CONTROL, guestIds, guestName, replicaIds } from '../../machines/workspace/topology.js';
import { messageOf } from '../../util/errors.js';
import { writeAtomically } from '../../util/files.js';
import { streamAtomically } from '../../util/output.js';
import { warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import type { RunFolder } from './folder.js';

const TIMELINE_VERSION = 1;
const TIMEOUT_MS = 120_000;

/**
 * Saves the timeline since `startedAt`, and the logs. Only the `bundle` needs the guests: the rest is
 * on the host already. A file that cannot be saved causes only a warning.
 */
export async function saveEvidence(
  bed: Bed,
  folder: RunFolder,
  run: ProcessNames & { replicas: number; startedAt: string; bundle?: boolean },
  context: Context,
): Promise<void> {
  const { replicas, startedAt, bundle = true, processes = [], helpers } = run;
  const save = saver(folder, context);
  const saveLog = (guest: number, console: boolean, only?: string): Promise<unknown> =>
    save(folder.log(guest, console, only), (path, signal) =>
      streamAtomically(path, (stdout) =>
        bed.guest(guestName(guest)).logs({ console, only, stdout, signal }),
      ),
    );
  const saveTimeline = async (path: string): Promise<void> => {
    const events = (await bed.timeline()).filter(({ time }) => time >= startedAt);
    const lines = events.map((event) => JSON.stringify({ version: TIMELINE_VERSION, ...event }));
    await writeAtomically(path, lines.map((line) => `${line}\n`).join(''), 0o666);
  };
  await Promise.all([
    save(folder.timeline, saveTimeline),
    bundle && saveLogBundle(bed, folder, context),
    ...guestIds(replicas).map((guest) => saveLog(guest, true)),
    ...replicaIds(replicas).flatMap((guest) =>
      [undefined, ...processes].map((only) => saveLog(guest, false, only)),
    ),
    ...(helpers ? [undefined, ...helpers] : []).map((only) => saveLog(CONTROL, false, only)),
  ]);
}

/** What the control script's `collect-logs` gathers from the replicas, as they are now. */
export function saveLogBundle(bed: Bed, folder: RunFolder, context: Context): Promise<unknown> {
  const save = saver(folder, context);
  return save(folder.logBundle, (path, signal) => bed.collectLogs(path, { signal }));
}

type Write = (path: string, signal: AbortSignal) => Promise<unknown>;

function saver(
  folder: RunFolder,
  context: Context,
): (path: string, write: Write) => Promise<unknown> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  setMaxListeners(0, signal);
  return (path, write) =>
    mkdir(folder.logs, { recursive: true })
      .then(() => write(path, signal))
      .catch((error: unknown) => {
        const cause = signal.aborted ? 'The guest did not answer in time.' : messageOf(error);
        warn(context, `Could not save ${basename(path)}. ${cause}`);
      });
}
