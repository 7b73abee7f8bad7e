// Turns the episodes of a hunt's run into a schedule.
import { dueOf, durationFor, type Schedule, type ScheduleStep, type Trigger } from '../types.js';
import type { Episode } from './episodes.js';

export interface Drawn {
  theme: string;
  schedule: Schedule;
  /** Set if the theme needs as many writes as the service can take. */
  needsHeavyLoad?: true;
}

/** The first calls after a reset can take seconds, and a fault on an empty service tests little. */
const WARM_UP_MS = 5000;
export const TAIL_AFTER_STOP_MS = 100;
/** Long enough for an election after every replica has booted. */
export const WRITE_WITHIN_MS = 15_000;

/** Each episode begins a gap after the one before it has ended. */
export function inSequence(
  episodes: readonly Episode[],
  firstMs: number,
  gapMs: () => number,
): ScheduleStep[] {
  let startMs = firstMs;
  return episodes.flatMap((episode) => {
    const steps = episode.map((step) => ({ ...step, atMs: startMs + step.atMs }));
    startMs = Math.max(startMs, ...steps.map(dueOf)) + gapMs();
    return steps;
  });
}

export function timed(seed: number, steps: ScheduleStep[], tailMs: number): Schedule {
  const times = { warmUpMs: WARM_UP_MS, tailMs, steps };
  return { seed, durationMs: durationFor(times), ...times };
}

export function onWrite(delayMs?: number): Trigger {
  return { event: 'write', delayMs, withinMs: WRITE_WITHIN_MS };
}

/** For a step that waits for the same write as another, and must also come later if there is none. */
export function afterWrite(delayMs: number): Trigger {
  return { ...onWrite(delayMs), withinMs: WRITE_WITHIN_MS + delayMs };
}
