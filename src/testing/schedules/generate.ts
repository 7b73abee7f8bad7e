import type { FaultKind } from '../../cluster/faults/table.js';
import { between, seededRandom, shuffled } from '../../util/random.js';
import { RECIPES, USUAL_SECONDS, type Recipe } from './kinds.js';
import type { Frame, Schedule, ScheduleStep } from './types.js';

/** The load runs undisturbed for this long at each end, or for its share of a short run. */
const MARGIN = { ms: 3000, share: 0.15 };
const QUIET_SECONDS = [6, 9] as const;

/**
 * One fault at a time, with quiet between them. Every kind has a turn before any has another. It
 * depends on nothing but its arguments.
 */
export function generateSchedule(
  kinds: readonly FaultKind[],
  { seed, durationMs, ...cluster }: Frame,
): Schedule {
  const random = seededRandom(seed);
  const margin = Math.min(MARGIN.ms, Math.floor(MARGIN.share * durationMs));
  const steps: ScheduleStep[] = [];
  let atMs = margin;
  for (let round = kinds; round.length > 0; round = shuffled(kinds, random)) {
    for (const kind of round) {
      const { draw, seconds = USUAL_SECONDS, healing = 0 } = RECIPES[kind] as Recipe;
      const room = durationMs - margin - atMs;
      // Only the first fault is cut shorter than its kind needs, so that every run has one.
      if (steps.length > 0 && room < 1000 * seconds[0]) return { seed, durationMs, steps };
      const forMs = Math.min(room, 1000 * between(...seconds, random));
      steps.push({ atMs, forMs, fault: draw({ ...cluster, random, first: round === kinds }) });
      atMs += forMs + 1000 * (healing + between(...QUIET_SECONDS, random));
    }
  }
  return { seed, durationMs, steps };
}
