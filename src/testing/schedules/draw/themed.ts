// The draw of hunts. Three families of themes take turns, and each counts its own turns.
import { membersShape, type ClusterShape } from '../../../cluster/faults/drawing.js';
import { kindNamed, kindNames, traitsOf, type FaultKind } from '../../../cluster/faults/table.js';
import { seededRandom } from '../../../util/random.js';
import { CLUSTER_TURNS, drawClusterRun } from './cluster-themes.js';
import { FaultPicker } from './fault-picker.js';
import { hasHook, PointFaults } from './point-faults.js';
import type { NextPoint } from './points.js';
import { drawSeriesRun, seriesThemesFor } from './series-themes.js';
import { StorageEpisodes } from './storage-episodes.js';
import { drawStorageTheme } from './storage-themes.js';
import type { DrawInput, DrawStrategy } from './strategy.js';
import { TAIL_AFTER_STOP_MS, timed, type Drawn } from './timing.js';

/** Rises whenever a seed would draw another run. A hunt is resumed with the version that it began with. */
export const DRAWING_VERSION = 4;
/** The oldest version that can still be drawn. It has no storage themes, and version 3 no series. */
export const OLDEST_DRAWING_VERSION = 2;

type Family = 'cluster' | 'storage' | 'series';

/** The families of successive seeds, from seed 1 on. */
const ROTATIONS = {
  withPeers: ['cluster', 'series', 'storage', 'series', 'cluster', 'series'],
  alone: ['cluster', 'storage', 'storage', 'storage', 'series', 'storage'],
  version3: ['cluster', 'storage'],
} satisfies Record<string, Family[]>;

/** A hunt whose first seed is one more than a multiple of this begins with the simplest runs. */
export const CYCLE = ROTATIONS.withPeers.length * CLUSTER_TURNS;

interface ThemedInput extends DrawInput {
  /** Replaces some of the drawn crash points with points that earlier runs have seen. */
  nextPoint?: NextPoint;
}

interface ThemedDraw extends DrawStrategy {
  draw(kinds: readonly FaultKind[], input: ThemedInput): Drawn;
}

/** Each seed has a theme, and its faults overlap and wait for events. */
export const themedDraw = themedDrawOf(DRAWING_VERSION);

export function themedDrawOf(version: number): ThemedDraw {
  const kinds = (): FaultKind[] => kindNames().filter((kind) => versionOf(kind) <= version);
  const isDefault = (kind: FaultKind, shape?: ClusterShape): boolean =>
    !kindNamed(kind).drawing.onlyOnRequest &&
    !(version > 3 && shape && hasNoLinks(shape) && traitsOf(kind).actsOnNetwork);
  return {
    kinds,
    defaultKinds: (shape) => kinds().filter((kind) => isDefault(kind, shape)),
    defaultWord: 'default',
    draw: (kinds, input) => drawRun(version, kinds, input),
  };
}

function versionOf(kind: FaultKind): number {
  return kindNamed(kind).drawing.since ?? OLDEST_DRAWING_VERSION;
}

/** Whether the service is one replica that talks to nothing but its clients. */
function hasNoLinks({ replicas, helpers = [] }: ClusterShape): boolean {
  return replicas === 1 && helpers.length === 0;
}

function drawRun(version: number, kinds: readonly FaultKind[], input: ThemedInput): Drawn {
  const { seed, nextPoint, ...shape } = input;
  const picker = new FaultPicker(seededRandom(seed ^ 0x6469736b), membersShape(shape), kinds);
  const points = PointFaults.of(picker, nextPoint);
  const rotation = rotationOf(version, picker, points);
  if (rotation.every((family) => family === 'cluster')) return drawClusterRun(kinds, input);
  const { family, turn } = turnOf(seed, rotation);
  if (family === 'series') {
    // Their order matters, so each cycle begins with the first.
    const place = {
      ...turnOf(((seed + CYCLE - 1) % CYCLE) + 1, rotation),
      cycle: Math.max(0, Math.floor((seed - 1) / CYCLE)),
    };
    return drawSeriesRun(picker, points, seed, place);
  }
  if (family === 'storage' && points) {
    // Seed 0 has the last turn of a round.
    const episodes = new StorageEpisodes(picker, points);
    const { theme, steps } = drawStorageTheme(episodes, picker, turn < 0 ? 2 : turn);
    return { theme, schedule: timed(seed, steps, TAIL_AFTER_STOP_MS) };
  }
  // The simplest runs do not change with new kinds, and some kinds test little without a storage theme.
  const isLeftOut = (kind: FaultKind): boolean =>
    turn % CLUSTER_TURNS === 0
      ? versionOf(kind) > OLDEST_DRAWING_VERSION
      : hasHook(kind, 'failsOneWrite') || hasHook(kind, 'showsAtStart');
  const own = points ? kinds.filter((kind) => !isLeftOut(kind)) : kinds;
  const { theme, schedule } = drawClusterRun(own, { ...shape, seed: turn + 1 });
  return { theme, schedule: { ...schedule, seed } };
}

/** A family that the hunt's kinds do not allow leaves its seeds to the cluster themes. */
function rotationOf(version: number, picker: FaultPicker, points?: PointFaults): Family[] {
  if (version === OLDEST_DRAWING_VERSION) return ['cluster'];
  const isPossible = {
    cluster: true,
    storage: points !== undefined,
    series: seriesThemesFor(picker, points).length > 0,
  };
  const name = version === 3 ? 'version3' : picker.hasPeers ? 'withPeers' : 'alone';
  return ROTATIONS[name].map((family) => (isPossible[family] ? family : 'cluster'));
}

/** `turn` counts the earlier seeds of the same family, from seed 1 on. It is -1 for seed 0. */
function turnOf(seed: number, rotation: readonly Family[]): { family: Family; turn: number } {
  const round = Math.floor((seed - 1) / rotation.length);
  const place = seed - 1 - round * rotation.length;
  const family = rotation[place] as Family;
  const countIn = (families: readonly Family[]): number =>
    families.filter((each) => each === family).length;
  return { family, turn: round * countIn(rotation) + countIn(rotation.slice(0, place)) };
}
