// The runs of a hunt that test how the replicas agree: failovers, stalls, overlapping faults and operations.
import { membersShape } from '../../../cluster/faults/drawing.js';
import { kindNamed, traitsOf, type FaultKind } from '../../../cluster/faults/table.js';
import { inTurn } from '../../../util/collections.js';
import { between, pick, seededRandom } from '../../../util/random.js';
import { EVENTS, type ScheduleStep } from '../types.js';
import {
  cutFollowerThenLeader,
  degradedNetwork,
  failover,
  faultOnEvent,
  laggingFollower,
  overlappingFaults,
  rapidFaults,
  restartFollowersWhileLeaderIsCut,
  singleFault,
  stopAllReplicas,
  type Episode,
} from './episodes.js';
import { FaultPicker } from './fault-picker.js';
import { withOperations } from './operations.js';
import type { DrawInput } from './strategy.js';
import { inSequence, TAIL_AFTER_STOP_MS, timed, type Drawn } from './timing.js';

interface Theme {
  /** Stored in a hunt's folder, and shown in its output. */
  name: string;
  /** `round` counts the turns that this theme has had. */
  firstEpisode: (picker: FaultPicker, round: number) => Episode;
  /** The least and the most episodes that follow. */
  extraEpisodes: [number, number];
  /** The chance that the run ends by stopping every replica. */
  stopAllChance: number;
}

/** Seeds take these in turn. A random choice could give several similar runs in a row. */
const THEMES: readonly Theme[] = [
  {
    name: 'failover',
    firstEpisode: (picker, round) =>
      round % 2 === 0 && picker.linkCut !== undefined
        ? cutFollowerThenLeader(picker, picker.linkCut)
        : anyFailover(picker),
    extraEpisodes: [0, 0],
    stopAllChance: 1,
  },
  {
    name: 'stall',
    firstEpisode: (picker, round) => {
      const stalling = picker.kinds.filter((kind) => kindNamed(kind).drawing.asStall).sort();
      return anyFailover(picker, inTurn(stalling, round), round % 4 < 3 || undefined);
    },
    extraEpisodes: [0, 1],
    stopAllChance: 0,
  },
  {
    name: 'straggler',
    firstEpisode: (picker, round) => {
      const kind = (round % 2 === 0 ? picker.linkCut : undefined) ?? electionKind(picker);
      return kind === undefined ? [] : laggingFollower(picker, kind);
    },
    extraEpisodes: [0, 1],
    stopAllChance: 0,
  },
  { name: 'flurry', firstEpisode: rapidFaults, extraEpisodes: [0, 1], stopAllChance: 0.7 },
  {
    name: 'pile-up',
    firstEpisode: (picker, round) =>
      round % 2 === 0 ? restartFollowersWhileLeaderIsCut(picker) : overlappingFaults(picker),
    extraEpisodes: [0, 1],
    stopAllChance: 0.15,
  },
  {
    name: 'ambush',
    firstEpisode: (picker, round) => faultOnEvent(picker, inTurn(EVENTS, round)),
    extraEpisodes: [0, 1],
    stopAllChance: 0.15,
  },
  {
    name: 'medley',
    firstEpisode: (picker, round) => singleFault(picker, inTurn(picker.kinds, round)),
    extraEpisodes: [1, 2],
    stopAllChance: 0.3,
  },
];

/** Each theme has had two turns after this many. The first of them is the simplest run. */
export const CLUSTER_TURNS = 2 * THEMES.length;
const WITHOUT_FAULTS_MS = 10_000;

/** `seed` rises by one with each of these runs. */
export function drawClusterRun(kinds: readonly FaultKind[], { seed, ...shape }: DrawInput): Drawn {
  if (kinds.length === 0)
    return { theme: 'calm', schedule: { seed, durationMs: WITHOUT_FAULTS_MS, steps: [] } };
  const cluster = membersShape(shape);
  const operations = kinds.filter((kind) => traitsOf(kind).operatesOn);
  const others = kinds.filter((kind) => !operations.includes(kind));
  const picker = new FaultPicker(seededRandom(seed ^ 0x68756e74), cluster, others);
  const turn = seed - 1 + CLUSTER_TURNS;
  const isSimplest = turn % CLUSTER_TURNS === 0 && others.length > 0;
  const { theme, main, last } =
    others.length > 0 ? drawTheme(picker, turn) : { theme: 'operations', main: [], last: [] };
  const operated = isSimplest ? main : withOperations(main, operations, picker, turn);
  const steps = withGaps([...operated, ...last], picker, isSimplest);
  const tailMs = last.length > 0 ? TAIL_AFTER_STOP_MS : picker.time(1.5, 3.5);
  return { theme, schedule: timed(seed, steps, tailMs) };
}

/** `last` is the episode that stops every replica, if there is one. */
function drawTheme(
  picker: FaultPicker,
  turn: number,
): { theme: string; main: Episode[]; last: Episode[] } {
  const { random } = picker;
  const theme = inTurn(THEMES, turn);
  const first = theme.firstEpisode(picker, Math.floor((turn - CLUSTER_TURNS) / THEMES.length));
  const episodes = [first.length > 0 ? first : singleFault(picker, pick(picker.mix, random))];
  for (let left = between(...theme.extraEpisodes, random); left > 0; left--)
    episodes.push(extraEpisode(picker));
  const isSimplest = turn % CLUSTER_TURNS === 0;
  const main = episodes.map((each) => [
    ...(!isSimplest && picker.chance(0.3) ? degradedNetwork(picker) : []),
    ...each,
  ]);
  const stopping =
    picker.chance(theme.stopAllChance) && kindToStopAll(picker, theme.stopAllChance === 1);
  const last = stopping
    ? [stopAllReplicas(picker, stopping, !isSimplest && picker.chance(0.4))]
    : [];
  return { theme: theme.name, main, last };
}

function anyFailover(picker: FaultPicker, kind = electionKind(picker), basic?: true): Episode {
  return kind === undefined ? [] : failover(picker, kind, basic);
}

function electionKind(picker: FaultPicker): FaultKind | undefined {
  return picker.kind(({ causesElection }) => causesElection);
}

function extraEpisode(picker: FaultPicker): Episode {
  const { random, mix } = picker;
  if (picker.chance(0.25)) return faultOnEvent(picker, pick(EVENTS, random));
  return picker.chance(0.2) ? rapidFaults(picker) : singleFault(picker, pick(mix, random));
}

/** Turning a guest off loses more than stopping its service does, but costs a boot. */
function kindToStopAll(picker: FaultPicker, alwaysPrefersOff: boolean): FaultKind | undefined {
  const preferred = !alwaysPrefersOff && picker.chance(0.4) ? 'stopped' : 'off';
  return (
    picker.firstKind(({ leavesReplica }) => leavesReplica === preferred) ??
    picker.firstKind(({ stopsService }) => stopsService)
  );
}

function withGaps(
  episodes: readonly Episode[],
  picker: FaultPicker,
  isSimplest: boolean,
): ScheduleStep[] {
  const hasShortGaps = isSimplest || picker.chance(0.5);
  const startMs = isSimplest ? 300 : picker.time(0.8, 2);
  const gapMs = (): number => (hasShortGaps ? picker.time(0.1, 0.5) : picker.time(0.8, 2));
  return inSequence(episodes, startMs, gapMs);
}
