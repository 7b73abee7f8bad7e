import type { Operation } from '../../checking/history/types.js';
import { USUAL_FAILOVER_MS } from '../../machines/profiles/service.js';
import { formatSeconds, formatTime } from '../../util/format.js';
import { formatDuration } from '../../util/quantities.js';
import type { LeaderSample } from '../events/types.js';
import { looksLikeRead } from '../workloads/effect.js';
import { finding, type Failure } from './failure.js';
import { majorityPeriods, type MajorityPeriod } from './majority.js';
import type { RunOutcome } from './outcome.js';
import { commonestError } from './stall.js';

export interface AvailabilityRules {
  replicas: number;
  /** Set if the profile promises that a majority serves calls, this long after a fault at the latest. */
  failoverMs: number | undefined;
}

/** Fewer calls than these, or less time than this, show nothing. */
const LEAST = { calls: 3, milliseconds: 2000 };
/** Reads may be served from memory by a cluster that can commit nothing. */
const CALLS: Record<string, (operation: Operation) => boolean> = {
  call: () => true,
  'call but a read': ({ f, input }) => !looksLikeRead({ f, value: input }),
};

/** What happened to some of the calls in a period. */
interface Served extends MajorityPeriod {
  tried: Operation[];
  /** The longest time in which none of them succeeded, and the calls that were made in it. */
  gap: { fromMs: number; toMs: number; tried: Operation[] };
  anySucceeded: boolean;
}

/** The finding `unavailable`, where the profile promises availability. */
export function findUnavailability(
  operations: readonly Operation[],
  outcome: RunOutcome,
  { replicas, failoverMs }: AvailabilityRules,
): Failure[] {
  if (failoverMs === undefined) return [];
  const { leaders } = outcome.events;
  for (const [what, periods] of servedIn(operations, outcome, replicas)) {
    // Short faults add up only where they left the leader alone, since each election may take its time.
    const outage =
      longOutage(what, periods, failoverMs) ??
      outageInAll(
        what,
        periods.filter((each) => keptLeader(each, leaders)),
        failoverMs,
      );
    if (outage === undefined) continue;
    const message = `The profile promises service with a majority within ${formatDuration(failoverMs)}, but ${outage.text}`;
    return [finding({ name: 'unavailable', message, timeMs: outage.timeMs, evidence: [] })];
  }
  return [];
}

/** Says so if a connected majority served nothing, whether or not that was promised. It begins in lower case. */
export function describeUnavailability(
  operations: readonly Operation[],
  outcome: RunOutcome,
  { replicas, failoverMs = USUAL_FAILOVER_MS }: AvailabilityRules,
): string | undefined {
  for (const [what, periods] of servedIn(operations, outcome, replicas)) {
    const outage =
      outageInAll(what, periods, LEAST.milliseconds) ?? longOutage(what, periods, failoverMs);
    if (outage !== undefined) return outage.text;
  }
  return undefined;
}

function servedIn(
  operations: readonly Operation[],
  { faults, durationMs }: RunOutcome,
  replicas: number,
): [what: string, periods: Served[]][] {
  const periods = majorityPeriods(faults, replicas, durationMs).map((period) => {
    const { fromMs, toMs } = period;
    const calls = operations.filter(
      ({ invokeTime = -1 }) => fromMs <= invokeTime && invokeTime < toMs,
    );
    return { period, calls };
  });
  return Object.entries(CALLS).map(([what, counts]) => [
    what,
    periods.map(({ period, calls }) => served(period, calls.filter(counts))),
  ]);
}

function served(period: MajorityPeriod, calls: readonly Operation[]): Served {
  // A call that was still open at the end may have succeeded only because the fault was healed.
  const successes = calls.flatMap(({ outcome, completeTime = Infinity }) =>
    outcome === 'ok' && completeTime <= period.toMs ? completeTime : [],
  );
  const times = [period.fromMs, ...successes.sort((a, b) => a - b), period.toMs];
  let gap = { fromMs: 0, toMs: 0 };
  for (const [index, fromMs] of times.entries()) {
    const toMs = times[index + 1] ?? fromMs;
    if (toMs - fromMs > gap.toMs - gap.fromMs) gap = { fromMs, toMs };
  }
  const tried = calls.filter(({ replica = 0 }) => period.connected.includes(replica));
  const inGap = tried.filter(
    ({ invokeTime = 0 }) => gap.fromMs <= invokeTime && invokeTime < gap.toMs,
  );
  return { ...period, tried, gap: { ...gap, tried: inGap }, anySucceeded: successes.length > 0 };
}

interface Outage {
  text: string;
  timeMs: number;
}

function longOutage(what: string, periods: readonly Served[], limitMs: number): Outage | undefined {
  const period = periods.find(
    ({ gap }) => gap.toMs - gap.fromMs > limitMs && gap.tried.length >= LEAST.calls,
  );
  if (period === undefined) return undefined;
  const { gap, faults, connected } = period;
  const when = `from ${formatSeconds(gap.fromMs)} to ${formatSeconds(gap.toMs)}, during ${faults.map(({ label }) => label).join(' and ')}`;
  const text = `no ${what} succeeded ${when}, although replicas ${connected.join(', ')} were up and connected.${commonestError(gap.tried)}`;
  return { text, timeMs: gap.toMs };
}

function outageInAll(
  what: string,
  periods: readonly Served[],
  leastMs: number,
): Outage | undefined {
  const tried = periods.flatMap((period) => period.tried);
  const totalMs = periods.reduce((sum, { fromMs, toMs }) => sum + toMs - fromMs, 0);
  if (periods.some(({ anySucceeded }) => anySucceeded)) return undefined;
  if (totalMs <= leastMs || tried.length < LEAST.calls) return undefined;
  const text = `no ${what} succeeded in the ${formatTime(totalMs)} of faults in which a majority of the replicas was up and connected.${commonestError(tried)}`;
  return { text, timeMs: periods.at(-1)?.toMs ?? 0 };
}

/** Whether the one leader from before the faults was in the majority. */
function keptLeader({ faults, connected }: Served, samples: readonly LeaderSample[]): boolean {
  const beganMs = Math.min(...faults.map(({ triedMs }) => triedMs));
  const { leaders = [] } = samples.findLast(({ timeMs }) => timeMs <= beganMs) ?? {};
  return leaders.length === 1 && leaders.every((id) => connected.includes(id));
}
