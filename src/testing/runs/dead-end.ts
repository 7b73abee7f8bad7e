// Ends the waits of a hunt's run, or of a shrinking's, once the service has visibly failed.
import { formatDuration } from '../../util/quantities.js';
import type { Bed } from '../bed.js';
import { within } from '../events/clock.js';
import { changesMembers } from '../events/fault-effects.js';
import type { RunEvents } from '../events/stream.js';
import type { ServiceSample } from '../events/types.js';
import { findLogPatterns } from '../failures/logs.js';
import { findStopped } from '../failures/stopped.js';
import type { RunPlan } from './types.js';

/** Longer than most elections, so that a cluster which outlives the loss of a replica goes on. */
const WITHOUT_WRITES_MS = 6000;
const CHANGE_AFTER_CRASH_MS = 20_000;
const WRITE = { event: 'write' } as const;

/**
 * Resolves with true once a service has stopped by itself, is still down, and no write succeeds any more.
 * The run then has its finding, and each later step would only wait for its time limit.
 */
export async function reachesDeadEnd(
  events: RunEvents,
  replicas: number,
  stop: AbortSignal,
): Promise<boolean> {
  while (!stop.aborted) {
    if (await within(WITHOUT_WRITES_MS, stop, (signal) => events.next(WRITE, signal))) continue;
    const samples = events.all('services');
    const isStillDown = (replica = 0): boolean =>
      samples.slice(-2).every((sample) => isDown(sample, replica));
    const stopped = findStopped(samples, events.faults, replicas);
    if (!stop.aborted && stopped.some(({ replica }) => isStillDown(replica))) return true;
  }
  return false;
}

function isDown({ stopped, processes = [] }: ServiceSample, replica: number): boolean {
  return (
    stopped.includes(replica) ||
    processes.some(({ guest, running }) => guest === replica && !running)
  );
}

/**
 * Heals all faults. That waits for a change of membership, which never ends if the new member crashes
 * at each start. So a run that has such a crash in its logs gives up sooner.
 */
export async function healAll(
  bed: Pick<Bed, 'fault'>,
  { endsAtDeadEnd, logPatterns }: Pick<RunPlan, 'endsAtDeadEnd' | 'logPatterns'>,
  events: RunEvents,
  limitMs = CHANGE_AFTER_CRASH_MS,
): Promise<unknown> {
  const isHopeless =
    endsAtDeadEnd &&
    events.faults.some(changesMembers) &&
    findLogPatterns(events, logPatterns).length > 0;
  if (!isHopeless) return bed.fault.heal();
  const signal = AbortSignal.timeout(limitMs);
  return bed.fault.heal(undefined, { signal }).catch((cause: unknown) => {
    if (!signal.aborted) throw cause;
    const limit = formatDuration(limitMs);
    throw new Error(`The service has logged a crash, and healing was given up after ${limit}.`);
  });
}
