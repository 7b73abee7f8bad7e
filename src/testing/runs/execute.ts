import { setMaxListeners } from 'node:events';
import type { HistoryWriter } from '../../checking/history/writer.js';
import { messageOf } from '../../util/errors.js';
import { step, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { allEnded } from '../../util/wait.js';
import { guestIds, replicaIds } from '../../machines/workspace/topology.js';
import type { Bed } from '../bed.js';
import { bypassReasons } from '../failures/bypass.js';
import type { LoadContext } from './caller.js';
import { pause, startClock } from '../events/clock.js';
import { effectsIn, type RunCourse } from '../reports/coverage.js';
import { announcingWrites, RunEvents } from '../events/stream.js';
import { isDamage, LogExcuses } from '../failures/excuses.js';
import type { LogSpan } from '../failures/logs.js';
import { Load } from './load.js';
import { followLogs } from '../events/log-follower.js';
import { OperatorCalls } from './operator-calls.js';
import type { RunPlan } from './plan.js';
import { recorder } from './recorder.js';
import { recover, warnOf, type Recovery } from './recover.js';
import { SchedulePlayer } from './player.js';
import { ClusterWatch, type ServiceSample } from '../events/cluster-watch.js';

/** What happened in a run, besides its history. */
export interface RunOutcome extends RunCourse, Recovery {
  startedAt: string;
  /** When the load ended. */
  durationMs: number;
  interrupted: boolean;
  services: readonly ServiceSample[];
  /** By replica, the parts of its log that are no findings. */
  logsExcused: ReadonlyMap<number, readonly LogSpan[]>;
  /** What broke the run off, if anything did. */
  error?: unknown;
}

/** Drives the load under the faults, heals, and makes the final reads. It heals whatever fails. */
export async function executeRun(
  bed: Bed,
  plan: RunPlan,
  history: HistoryWriter,
  context: Context,
): Promise<RunOutcome> {
  const { workload, clients, schedule, kindsLeftOut } = plan;
  const { replicas } = plan.info;
  const logged = plan.info.helpers ? guestIds(replicas) : replicaIds(replicas);
  const logs = new LogExcuses(bed, logged, plan.logPatterns);
  await logs.beforeRun();
  const events = new RunEvents();
  const stop = new AbortController();
  const tail = new AbortController();
  setMaxListeners(0, stop.signal);
  if (schedule.steps.some(({ when, until }) => when?.event === 'log' || until?.event === 'log'))
    await followLogs(bed, replicaIds(replicas), events, stop.signal);
  const startedAt = new Date().toISOString();
  const clock = startClock();
  const keys = new Set<string>();
  const write = recorder(history, keys, workload.name);
  const record = announcingWrites(write, effectsIn(workload), events);
  const shared: LoadContext = { bed, plan, clock, keys, record };
  const watch = new ClusterWatch(bed, clock, events);
  const operating = new OperatorCalls(plan.operator, { bed, clock, context });
  const player = new SchedulePlayer({
    bed,
    replicas,
    clock,
    watch,
    events,
    context,
    operating,
    logs,
  });
  const reasons: string[] = [];
  let recovery: Recovery = { reasons: [], findings: [], finalReads: 0 };
  let durationMs = 0;
  let load: Load | undefined;
  let error: unknown;
  try {
    const started = (load = new Load(shared));
    const endings = [stop.signal, tail.signal, context.signal, plan.endLoad];
    const ended = AbortSignal.any(endings.filter((signal) => signal !== undefined));
    const timer = pause(schedule.durationMs, ended).then(() => {
      durationMs = ended.aborted ? clock() : schedule.durationMs;
      stop.abort();
    });
    const playing = player.play(schedule, stop.signal, () => tail.abort());
    const atMost = schedule.tailMs === undefined ? '' : 'at most ';
    const name = `Running ${workload.name} with ${clients} clients for ${atMost}${formatDuration(schedule.durationMs)}`;
    try {
      await step(context, name, () => allEnded([started.drive(stop), timer]));
    } finally {
      await step(context, 'Healing', () => playing.then(() => bed.fault.heal())).catch(
        (cause: unknown) => reasons.push(warnOf(context, 'The faults could not be healed', cause)),
      );
    }
    reasons.push(...operating.reasons);
    const healed = reasons.length === 0 && !player.windows.some(isDamage);
    recovery = await recover(shared, { load, keys, healed }, context);
    recovery.reasons.push(...(await bypassReasons(bed, schedule, startedAt)));
  } catch (cause) {
    error = cause;
    reasons.unshift(`The run broke off: ${messageOf(cause)}`);
  }
  stop.abort();
  load?.close();
  const interrupted = context.signal?.aborted ?? false;
  const leaders = await watch.stop(!interrupted && error === undefined);
  const faults = player.windows;
  const tried = new Set(faults.map((window) => window.step));
  const due = schedule.steps.filter(
    ({ atMs }, index) => index === 0 || atMs < durationMs || tried.has(index),
  );
  return {
    ...recovery,
    startedAt,
    durationMs,
    interrupted,
    leaders,
    kindsLeftOut,
    error,
    logsExcused: logs.spans,
    faults,
    kindsDue: [...new Set(due.map(({ fault }) => fault.kind))],
    services: watch.services,
    reasons: [...reasons, ...recovery.reasons],
  };
}
