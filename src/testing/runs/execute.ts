import { setMaxListeners } from 'node:events';
import type { HistoryWriter } from '../../checking/history/writer.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { messageOf } from '../../util/errors.js';
import { step, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { allEnded, anySignal } from '../../util/wait.js';
import type { Bed } from '../bed.js';
import { pause } from '../events/clock.js';
import { ClusterWatch } from '../events/cluster-watch.js';
import { changesMembers, stopsAll } from '../events/fault-effects.js';
import type { RunEvents } from '../events/stream.js';
import type { FaultWindow } from '../events/types.js';
import { findBypass } from '../failures/bypass.js';
import { creditCutShortActions } from '../failures/cut-short.js';
import { excusedFromRecovery } from '../failures/excuses.js';
import { doubt, type Failure } from '../failures/failure.js';
import type { RunOutcome } from '../failures/outcome.js';
import { findIdleRefusals, findNoStrike } from '../failures/refusals.js';
import type { Schedule } from '../schedules/types.js';
import { effectsIn } from '../workloads/effect.js';
import type { LoadContext } from './caller.js';
import { healAll, reachesDeadEnd } from './dead-end.js';
import { Load } from './load.js';
import { OperatorCalls } from './operator-calls.js';
import { SchedulePlayer } from './player.js';
import { emittingWrites, recorder } from './recorder.js';
import { recover, warnOf } from './recover.js';
import type { RunStream } from './run-stream.js';
import { pointsSeen, watchPoints } from './seen-points.js';
import type { RunPlan } from './types.js';

/** Drives the load under the faults, heals, and makes the final reads. It heals whatever fails. */
export async function executeRun(
  bed: Bed,
  plan: RunPlan,
  stream: RunStream,
  history: HistoryWriter,
  context: Context,
): Promise<RunOutcome> {
  const { workload, clients, schedule } = plan;
  const { replicas, operations } = plan.info;
  const { clock, events, logs } = stream;
  const startedAt = await stream.beginLoad();
  const firstMembers = replicaIds(operations?.membership?.initial ?? replicas);
  const watch = new ClusterWatch(bed, clock, events, firstMembers);
  const keys = new Set<string>();
  const write = recorder(history, keys, workload.name);
  const record = emittingWrites(write, effectsIn(workload), events);
  const shared: LoadContext = {
    bed,
    plan,
    clock,
    keys,
    record,
    members: () => watch.members,
    outages: outageCounter(events, replicas),
  };
  const operator = new OperatorCalls(plan.operator, { bed, clock, context });
  const run = { bed, replicas, clock, watch, events, context, operator, logs };
  const player = new SchedulePlayer(run);
  const stop = new AbortController();
  const tail = new AbortController();
  setMaxListeners(0, stop.signal);
  const watching = watchPoints(bed, schedule, stop.signal);

  const failures: Failure[] = [];
  let finalReads: number | undefined = 0;
  let invariants: RunOutcome['invariants'];
  let durationMs = 0;
  let load: Load | undefined;
  let error: unknown;
  try {
    const started = (load = new Load(shared));
    const ended = anySignal(stop.signal, tail.signal, context.signal, plan.endLoad);
    const timer = pause(schedule.durationMs, ended).then(() => {
      durationMs = ended.aborted ? clock() : schedule.durationMs;
      stop.abort();
    });
    const playing = player.play(schedule, stop.signal, () => tail.abort());
    if (plan.endsAtDeadEnd)
      void reachesDeadEnd(events, replicas, stop.signal).then((has) => has && tail.abort());
    const atMost = schedule.tailMs === undefined ? '' : 'at most ';
    const name = `Running ${workload.name} with ${clients} clients for ${atMost}${formatDuration(schedule.durationMs)}`;
    let isHealed = true;
    try {
      await step(context, name, () => allEnded([started.drive(stop), timer]));
    } finally {
      await step(context, 'Healing', () => playing.then(() => healAll(bed, plan, events))).catch(
        async (cause: unknown) => {
          const reason = warnOf(context, 'The faults could not be healed', cause);
          failures.push(doubt('heal-failed', reason));
          // A new member that never becomes healthy is the service's failure, and must not be excused.
          const left = await bed.fault.list().catch(ignored('listing the faults'));
          isHealed = left !== undefined && left.length > 0 && left.every(changesMembers);
        },
      );
    }
    failures.push(...operator.doubts);
    if (operations?.membership) await watch.refreshMembers();
    const excused =
      isHealed && operator.doubts.length === 0
        ? excusedFromRecovery(events.faults, replicas, watch.members)
        : replicaIds(replicas);
    const recovery = await recover(shared, { load, keys, excused, faults: events.faults }, context);
    ({ finalReads, invariants } = recovery);
    failures.push(...recovery.failures, ...(await findBypass(bed, schedule, startedAt)));
  } catch (cause) {
    error = cause;
    failures.unshift(doubt('broke-off', `The run broke off: ${messageOf(cause)}`));
  }
  stop.abort();
  load?.close();
  await Promise.all([player.end(), watching]);
  const interrupted = context.signal?.aborted ?? false;
  await watch.stop(!interrupted && error === undefined);
  failures.push(...(await stream.close()));
  const faults = creditCutShortActions(events.faults);
  failures.push(...findIdleRefusals(faults), ...findNoStrike(faults));
  const kindsDue = kindsDueBy(durationMs, schedule, faults);
  return {
    events,
    faults,
    failures,
    startedAt,
    durationMs,
    interrupted,
    kindsDue,
    finalReads,
    invariants,
    points: await pointsSeen(bed, schedule),
    error,
  };
}

/** Every call of a client asks, so each fault is looked at only once. */
function outageCounter(events: RunEvents, replicas: number): () => number {
  let seen = 0;
  let outages = 0;
  return () => {
    const added = events.all('fault').slice(seen);
    seen += added.length;
    return (outages += added.filter(({ window }) => stopsAll(window, replicas)).length);
  };
}

function kindsDueBy(endMs: number, schedule: Schedule, faults: readonly FaultWindow[]): string[] {
  const tried = new Set(faults.map((window) => window.step));
  const lastMs = schedule.cutoffMs === undefined ? endMs : 0;
  const due = schedule.steps.filter(
    ({ atMs }, index) => index === 0 || atMs < lastMs || tried.has(index),
  );
  return [...new Set(due.map(({ fault }) => fault.kind))];
}
