import { membersShape } from '../../../cluster/faults/drawing.js';
import { kindNamed, kindNames, type FaultKind } from '../../../cluster/faults/table.js';
import { between, seededRandom, shuffled } from '../../../util/random.js';
import type { Schedule, ScheduleStep } from '../types.js';
import type { DrawInput, DrawStrategy } from './strategy.js';

/** The load runs without faults for this long at each end, or for this share of a short run. */
const MARGIN = { ms: 3000, share: 0.15 };
const GAP_SECONDS = [6, 9] as const;
/** Long enough for an election under emulation, and for clients to see what follows from it. */
const USUAL_SECONDS = [10, 14] as const;

/** The draw of `run --seed`: one fault at a time, with gaps. Every kind comes once before any repeats. */
export const sequentialDraw: DrawStrategy = {
  kinds: () => kindNames(({ irreversible }) => !irreversible),
  defaultKinds: () => kindNames(({ cutsLinks }) => cutsLinks).slice(0, 1),
  draw: (kinds, input) => ({ schedule: drawSchedule(kinds, input) }),
};

function drawSchedule(
  kinds: readonly FaultKind[],
  { seed, durationMs = 60_000, ...cluster }: DrawInput,
): Schedule {
  const random = seededRandom(seed);
  const margin = Math.min(MARGIN.ms, Math.floor(MARGIN.share * durationMs));
  const steps: ScheduleStep[] = [];
  let atMs = margin;
  for (let round = kinds; round.length > 0; round = shuffled(kinds, random)) {
    for (const kind of round) {
      const { generate, seconds = USUAL_SECONDS, healingSeconds = 0 } = kindNamed(kind).drawing;
      const [least, most] = seconds;
      const room = durationMs - margin - atMs;
      // Only the first fault is cut shorter than its kind needs, so that every run has one.
      if (steps.length > 0 && room < 1000 * least) return { seed, durationMs, steps };
      const forMs = Math.min(room, 1000 * between(least, most, random));
      const turn = steps.filter(({ fault }) => fault.kind === kind).length;
      const draw = { ...membersShape(cluster), random, basic: round === kinds, turn };
      steps.push({ atMs, forMs, fault: generate(draw) });
      atMs += forMs + 1000 * (healingSeconds + between(...GAP_SECONDS, random));
    }
  }
  return { seed, durationMs, steps };
}
