// The runs of a hunt that repeat one kind of episode many times. Most races are lost at the first try,
// and a try that keeps a majority up costs only seconds. The later tries also meet a longer log.
import { inTurn } from '../../../util/collections.js';
import type { Episode } from './episodes.js';
import type { FaultPicker } from './fault-picker.js';
import type { PointFaults } from './point-faults.js';
import { SeriesEpisodes } from './series-episodes.js';
import { inSequence, timed, type Drawn } from './timing.js';

interface SeriesTheme {
  /** Stored in a hunt's folder, and shown in its output. */
  name: string;
  isPossible: (make: SeriesEpisodes) => boolean;
  /** `round` counts the turns that this theme has had. */
  draw: (make: SeriesEpisodes, round: number) => Episode[];
  /** The least and the most seconds between two episodes. */
  gap: [number, number];
}

/** On a service that is slow to start, or that never syncs, each try waits for its time limit. */
const CUTOFF_MS = 42_000;

/** `maintenance` and `crash-points` aim at the files that earlier runs have seen, so they do not come first. */
const THEMES: readonly SeriesTheme[] = [
  {
    name: 'crash-loop',
    isPossible: (make) => make.canCrash && make.hasPeers,
    draw: (make) =>
      make.crashesQuickly
        ? repeated(2, () => make.crashAtEachStart(12)).flat()
        : make.crashAtEachStart(4),
    gap: [0, 0],
  },
  {
    name: 'maintenance',
    isPossible: (make) => make.canCrash && make.hasActions,
    draw: (make) =>
      repeated(make.crashesQuickly ? 9 : 3, (turn) =>
        make.crashDuringAction(turn, make.hasPeers && turn < 7),
      ),
    gap: [0.1, 0.3],
  },
  {
    name: 'catch-up',
    isPossible: (make) => make.canCutOff,
    draw: (make, round) => [
      make.restartPeersOfCutFollower(),
      make.replaceLeaderThenAct(),
      round % 2 === 0 ? make.crashWhileCatchingUp() : make.restartPeersOfCutFollower(),
    ],
    gap: [1, 2],
  },
  {
    name: 'crash-points',
    isPossible: (make) => make.canCrash,
    draw: (make) =>
      repeated(make.crashesQuickly ? 10 : 3, (turn) => make.crashAtPoint(turn)).flat(),
    gap: [0, 0],
  },
  {
    name: 'brief-faults',
    isPossible: (make) => make.hasPeers && make.hasBriefFaults,
    draw: (make) => repeated(40, (turn) => make.briefFault(turn)),
    gap: [0, 0.4],
  },
  {
    name: 'leader-chain',
    isPossible: (make) => make.canCutOff && make.outlivesLeader,
    draw: (make, round) => [
      ...make.restartAllOnSlowLinks(),
      ...repeated(4, () => make.cutLeaderUntilReplaced(round % 2 === 0)),
      ...make.restartAllOnSlowLinks(),
    ],
    gap: [0, 0],
  },
];

export function seriesThemesFor(picker: FaultPicker, points?: PointFaults): SeriesTheme[] {
  const make = new SeriesEpisodes(picker, points);
  return THEMES.filter((theme) => theme.isPossible(make));
}

/** `turn` counts the earlier of these runs in the cycle of seeds, and `cycle` the earlier cycles. */
export function drawSeriesRun(
  picker: FaultPicker,
  points: PointFaults | undefined,
  seed: number,
  { turn, cycle }: { turn: number; cycle: number },
): Drawn {
  const themes = seriesThemesFor(picker, points);
  const { name, draw, gap } = inTurn(themes, turn);
  const episodes = draw(
    new SeriesEpisodes(picker, points),
    cycle + Math.floor(turn / themes.length),
  );
  const steps = inSequence(episodes, picker.time(0.5, 1), () => picker.time(...gap));
  const schedule = { ...timed(seed, steps, picker.time(1.5, 2.5)), cutoffMs: CUTOFF_MS };
  return { theme: name, schedule, needsHeavyLoad: true };
}

function repeated<T>(times: number, draw: (turn: number) => T): T[] {
  return Array.from({ length: times }, (_, turn) => draw(turn));
}
