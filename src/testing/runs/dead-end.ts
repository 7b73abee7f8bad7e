import { within } from '../events/clock.js';
import type { RunEvents } from '../events/stream.js';
import type { ServiceSample } from '../events/types.js';
import { findStopped } from '../failures/stopped.js';

/** Longer than most elections, so that a cluster which outlives the loss of a replica goes on. */
const WITHOUT_WRITES_MS = 6000;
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
