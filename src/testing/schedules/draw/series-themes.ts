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
const LIMIT_MS = 50_000;

/** `maintenance` aims at the files that it has seen actions write, so it does not come first. */
const THEMES: readonly SeriesTheme[] = [
  {
    name: 'crash-loop',
    isPossible: (make) => make.canCrash,
    draw(make) {
      const { hasPeers, crashesQuickly } = make;
      if (!hasPeers)
        return repeated(crashesQuickly ? 6 : 2, (turn) =>
          make.crashUnderLoadAndAtStarts(turn),
        ).flat();
      return repeated(crashesQuickly ? 2 : 1, () =>
        make.crashAtEachStart(crashesQuickly ? 12 : 4),
      ).flat();
    },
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
    name: 'leader-chain',
    isPossible: (make) => make.canCutOff,
    draw: (make, round) => repeated(6, () => make.cutLeaderUntilReplaced(round % 2 === 0)),
    gap: [0, 0],
  },
];

export function seriesThemesFor(picker: FaultPicker, points?: PointFaults): SeriesTheme[] {
  const make = new SeriesEpisodes(picker, points);
  return THEMES.filter((theme) => theme.isPossible(make));
}

/** `turn` rises by one with each of these runs. */
export function drawSeriesRun(
  picker: FaultPicker,
  points: PointFaults | undefined,
  seed: number,
  turn: number,
): Drawn {
  const themes = seriesThemesFor(picker, points);
  const own = Math.max(0, turn);
  const { name, draw, gap } = inTurn(themes, own);
  const episodes = draw(new SeriesEpisodes(picker, points), Math.floor(own / themes.length));
  const steps = inSequence(episodes, picker.time(0.5, 1), () => picker.time(...gap));
  const schedule = timed(seed, steps, picker.time(1.5, 2.5));
  return { theme: name, schedule, needsHeavyLoad: true, limitMs: LIMIT_MS };
}

function repeated<T>(times: number, draw: (turn: number) => T): T[] {
  return Array.from({ length: times }, (_, turn) => draw(turn));
}
