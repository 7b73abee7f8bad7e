import type { FaultKind } from '../../../cluster/faults/request.js';
import { between, pick, seededRandom } from '../../../util/random.js';
import { RECIPES } from '../../schedules/kinds.js';
import { dueOf, EVENTS, isOpenEnded, type Schedule } from '../../schedules/types.js';
import type { ScheduleStep } from '../../schedules/types.js';
import { ambush, backdrop, blackout, failover, flurry, pileUp } from './episodes.js';
import { siege, single, straggler, tour, type Episode } from './episodes.js';
import { drawMix, STALLING, UNSEATING } from './kinds.js';
import { Palette, type ClusterShape } from './palette.js';

/** Rises whenever a seed would draw another run, so that a hunt is never resumed across that. */
export const DRAWING_VERSION = 2;

interface Theme {
  name: string;
  /** `round` counts the turns that this theme has had. */
  open: (palette: Palette, round: number) => Episode;
  /** The least and the most episodes that follow. */
  more: [number, number];
  blackout: number;
}

/** Seeds take these in turn, so that no few runs in a row are alike, as chance would allow. */
const THEMES: readonly Theme[] = [
  {
    name: 'failover',
    open: (palette, round) =>
      round % 2 === 0 && palette.kinds.includes('partition')
        ? tour(palette)
        : unseat(palette, undefined, false),
    more: [0, 0],
    blackout: 1,
  },
  {
    name: 'stall',
    open: (palette, round) => {
      const kinds = STALLING.filter((kind) => palette.kinds.includes(kind));
      return unseat(palette, inTurn(kinds, round), round % 4 < 3);
    },
    more: [0, 1],
    blackout: 0,
  },
  {
    name: 'straggler',
    open: (palette, round) => {
      const kind = unseating(palette, round % 2 === 0 ? 'partition' : undefined);
      return kind === undefined ? [] : straggler(palette, kind);
    },
    more: [0, 1],
    blackout: 0,
  },
  { name: 'flurry', open: flurry, more: [0, 1], blackout: 0.7 },
  {
    name: 'pile-up',
    open: (palette, round) => (round % 2 === 0 ? siege : pileUp)(palette),
    more: [0, 1],
    blackout: 0.15,
  },
  {
    name: 'ambush',
    open: (palette, round) => ambush(palette, inTurn(EVENTS, round)),
    more: [0, 1],
    blackout: 0.15,
  },
  {
    name: 'medley',
    open: (palette, round) => single(palette, inTurn(palette.kinds, round)),
    more: [1, 2],
    blackout: 0.3,
  },
];

/** A hunt that begins at one past a multiple of this begins with the plainest runs. */
export const CYCLE = 2 * THEMES.length;

/** For a cluster that stops taking writes: long enough for a run to call that a finding. */
const SLACK_MS = 30_000;
/** The first calls after a reset can take seconds, and a fault on an empty service tests little. */
const WARM_UP_MS = 5000;
const CALM_MS = 10_000;

/** The faults of one seed. They depend on nothing but the arguments. */
export function drawSchedule(
  seed: number,
  kinds: readonly FaultKind[],
  cluster: ClusterShape,
): { theme: string; schedule: Schedule } {
  if (kinds.length === 0)
    return { theme: 'calm', schedule: { seed, durationMs: CALM_MS, steps: [] } };
  const random = seededRandom(seed ^ 0x68756e74);
  const palette = new Palette(random, cluster, kinds, drawMix(kinds, random));
  const turn = seed - 1 + CYCLE;
  const theme = inTurn(THEMES, turn);
  const opening = theme.open(palette, Math.floor((turn - CYCLE) / THEMES.length));
  const episodes = [opening.length > 0 ? opening : single(palette, pick(palette.mix, random))];
  for (let left = between(...theme.more, random); left > 0; left--) episodes.push(extra(palette));
  const isPlain = turn % CYCLE === 0;
  const noisy = episodes.map((each) => [
    ...(!isPlain && palette.chance(0.3) ? backdrop(palette) : []),
    ...each,
  ]);
  const outage = palette.chance(theme.blackout) && outageKind(palette, theme.blackout === 1);
  if (outage) noisy.push(blackout(palette, outage, !isPlain && palette.chance(0.4)));
  const steps = inSequence(noisy, palette, isPlain);
  const timed = { warmUpMs: WARM_UP_MS, tailMs: outage ? 100 : palette.time(1.5, 3.5), steps };
  return { theme: theme.name, schedule: { seed, durationMs: roomFor(timed), ...timed } };
}

/** A `duration` that leaves a schedule's `tail` to end the load, however slowly its faults heal. */
export function roomFor(schedule: Pick<Schedule, 'steps' | 'warmUpMs' | 'tailMs'>): number {
  const { steps, warmUpMs = 0, tailMs = 0 } = schedule;
  const endOf = (step: ScheduleStep): number =>
    dueOf(isOpenEnded(step) ? { ...step, forMs: 0 } : step);
  const healingMs = steps
    .filter((step) => !isOpenEnded(step))
    .reduce((sum, { fault }) => sum + 1000 * (RECIPES[fault.kind]?.healing ?? 0), 0);
  const lastMs = steps.reduce((most, step) => Math.max(most, endOf(step)), 0);
  return 1000 * Math.ceil((warmUpMs + lastMs + healingMs + tailMs + SLACK_MS) / 1000);
}

function unseat(palette: Palette, wanted: FaultKind | undefined, whole: boolean): Episode {
  const kind = unseating(palette, wanted);
  return kind === undefined ? [] : failover(palette, kind, whole || undefined);
}

/** The kind that is wanted if the hunt may use it, or else another that takes a replica away. */
function unseating(palette: Palette, wanted: FaultKind | undefined): FaultKind | undefined {
  const kind = palette.kinds.find((each) => each === wanted);
  return kind ?? palette.kind((each) => UNSEATING.includes(each));
}

function extra(palette: Palette): Episode {
  const { random, mix } = palette;
  if (palette.chance(0.25)) return ambush(palette, pick(EVENTS, random));
  return palette.chance(0.2) ? flurry(palette) : single(palette, pick(mix, random));
}

/** A crash loses less than a power cut, and needs no boot. */
function outageKind(palette: Palette, harshest: boolean): FaultKind | undefined {
  const order: FaultKind[] = ['power-off', 'crash'];
  if (!harshest && palette.chance(0.4)) order.reverse();
  return order.find((kind) => palette.kinds.includes(kind));
}

function inSequence(
  episodes: readonly Episode[],
  palette: Palette,
  prompt: boolean,
): ScheduleStep[] {
  const hurried = prompt || palette.chance(0.5);
  let startMs = prompt ? 300 : palette.time(0.8, 2);
  return episodes.flatMap((episode) => {
    const steps = episode.map((step) => ({ ...step, atMs: startMs + step.atMs }));
    startMs = Math.max(startMs, ...steps.map(dueOf));
    startMs += hurried ? palette.time(0.1, 0.5) : palette.time(0.8, 2);
    return steps;
  });
}

function inTurn<T>(items: readonly T[], turn: number): T {
  return items.at(turn % items.length) as T;
}
