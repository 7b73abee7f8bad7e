import { messageOf } from '../host/errors.js';
import { step, warn, type Context } from '../host/progress.js';
import { formatDuration } from '../host/quantities.js';
import { allEnded } from '../host/wait.js';
import type { Bed } from './bed.js';
import { bypassReasons } from './bypass.js';
import type { LoadContext } from './caller.js';
import { pause, startClock } from './clock.js';
import type { HistoryWriter } from '../history/writer.js';
import { LeaderWatch } from './leaders.js';
import { Load } from './load.js';
import type { Plan } from './plan.js';
import { recorder } from './recorder.js';
import type { FaultWindow, LeaderSample } from './report/types.js';
import { SchedulePlayer } from './schedule/play.js';

/** What happened in a run, besides its history. */
export interface RunOutcome {
  startedAt: string;
  /** When the load ended. */
  durationMs: number;
  interrupted: boolean;
  faults: FaultWindow[];
  faultsApplied: number;
  leaders: LeaderSample[];
  /** Why the run cannot be `valid`, each in one sentence. */
  reasons: string[];
  /** What broke the run off, if anything did. */
  error?: unknown;
}

/** How long the final reads go on without one success, unless the recovery timeout is shorter. */
const PATIENCE_MS = 30_000;

/** Drives the load under the faults, heals, and makes the final reads. It heals whatever fails. */
export async function executeRun(
  bed: Bed,
  plan: Plan,
  history: HistoryWriter,
  context: Context,
): Promise<RunOutcome> {
  const { workload, clients, schedule } = plan;
  const [startedAt, clock] = [new Date().toISOString(), startClock()];
  const keys = new Set<string>();
  const shared: LoadContext = { bed, plan, clock, record: recorder(history, keys, workload.name) };
  const watch = new LeaderWatch(bed, clock);
  const player = new SchedulePlayer({ bed, clock, watch, context });
  const reasons: string[] = [];
  let [durationMs, interrupted] = [0, false];
  let load: Load | undefined;
  let error: unknown;
  try {
    const started = (load = new Load(shared));
    const stop = new AbortController();
    const ended = AbortSignal.any([stop.signal, ...(context.signal ? [context.signal] : [])]);
    const timer = pause(schedule.durationMs, ended).then(() => {
      durationMs = ended.aborted ? clock() : schedule.durationMs;
      stop.abort();
    });
    const playing = player.play(schedule, stop.signal);
    const name = `Running ${workload.name} with ${clients} clients for ${formatDuration(schedule.durationMs)}`;
    try {
      await step(context, name, () => allEnded([started.drive(stop), timer]));
    } finally {
      await step(context, 'Healing', () => playing.then(() => bed.fault.heal())).catch(
        (cause: unknown) => reasons.push(warnOf(context, 'The faults could not be healed', cause)),
      );
    }
    reasons.push(...(await recover(shared, load, keys, context)));
    reasons.push(...(await bypassReasons(bed, schedule, startedAt)));
    interrupted = context.signal?.aborted ?? false;
  } catch (cause) {
    error = cause;
    reasons.unshift(`The run broke off: ${messageOf(cause)}`);
  }
  load?.close();
  const { windows: faults, applied: faultsApplied } = player;
  const leaders = await watch.stop();
  return { startedAt, durationMs, interrupted, faults, faultsApplied, leaders, reasons, error };
}

/** The final reads are made even on a cluster that is not healthy: they may show a violation. */
async function recover(
  { bed, plan }: LoadContext,
  load: Load,
  keys: ReadonlySet<string>,
  context: Context,
): Promise<string[]> {
  const { signal } = context;
  const reasons: string[] = [];
  if (signal?.aborted) return reasons;
  await step(context, 'Waiting for the cluster to recover', () =>
    bed.waitUntilHealthy({ timeout: plan.recoveryMs, signal }),
  ).catch((cause: unknown) => {
    if (!signal?.aborted) reasons.push(warnOf(context, 'The cluster did not recover', cause));
  });
  if (signal?.aborted) return reasons;
  const patienceMs = Math.min(PATIENCE_MS, plan.recoveryMs);
  const unread = await step(context, 'Making the final reads', () =>
    load.readAll(keys, patienceMs, signal),
  );
  if (unread > 0 && !signal?.aborted) {
    reasons.push(`The final reads of ${unread} of ${keys.size} keys did not succeed.`);
  }
  return reasons;
}

/** Warns with the whole message, which may quote logs, and returns its first line. */
function warnOf(context: Context, what: string, cause: unknown): string {
  const message = `${what}: ${messageOf(cause)}`;
  warn(context, message);
  return `${message.split('\n', 1).join('').replace(/[.:]$/, '')}.`;
}
