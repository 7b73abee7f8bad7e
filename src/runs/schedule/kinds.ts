import type { FaultKind, FaultRequest, Target } from '../../faults/request.js';
import { TestbedError } from '../../host/errors.js';
import { between, drawSeed, pick, type Random } from '../../host/random.js';
import { didYouMean } from '../../host/suggest.js';

export type UndoableKind = Exclude<FaultKind, `file-${string}`>;

interface Draw {
  random: Random;
  replicas: number;
  /** Whether this is the schedule's first fault of its kind, which should be the most telling. */
  first: boolean;
}

interface Recipe {
  draw: (draw: Draw) => FaultRequest;
  /** The least and the most seconds that it lasts. */
  seconds?: [number, number];
  /** Seconds that its healing takes on an emulated guest, before the quiet time can begin. */
  healing?: number;
}

/** Long enough for an election under emulation, and for clients to see what follows from it. */
export const USUAL_SECONDS: [number, number] = [10, 14];

/** In the order in which a schedule first takes them. Saved seeds depend on all of this. */
export const RECIPES: Readonly<Record<UndoableKind, Recipe>> = {
  partition: { draw: partition, seconds: [12, 14] },
  'power-off': { draw: (draw) => outage('power-off', draw), seconds: [5, 8], healing: 14 },
  crash: { draw: (draw) => outage('crash', draw), seconds: [6, 10], healing: 3 },
  pause: {
    draw: (draw) => ({ kind: 'pause', target: victim(draw), process: draw.random() < 0.5 }),
  },
  isolate: { draw: (draw) => ({ kind: 'isolate', target: victim(draw) }) },
  delay: {
    draw: (draw) => {
      const delay = pick([100, 200, 400], draw.random);
      return { kind: 'delay', ...onLinks(draw), delay: `${delay}ms`, jitter: `${delay / 4}ms` };
    },
  },
  loss: someFrames('loss', [10, 20, 40]),
  duplicate: someFrames('duplicate', [10, 25, 50]),
  reorder: someFrames('reorder', [10, 25, 50]),
  corrupt: someFrames('corrupt', [5, 10, 20]),
  bandwidth: {
    draw: (draw) => {
      const rate = pick(['64kbit', '128kbit', '256kbit'], draw.random);
      return { kind: 'bandwidth', target: victim(draw), rate };
    },
  },
  'disk-slow': {
    draw: (draw) => {
      const iops = pick([2, 5, 20], draw.random);
      return { kind: 'disk-slow', target: victim(draw), iops };
    },
  },
  'disk-error': {
    draw: (draw) => ({ kind: 'disk-error', target: victim(draw), writes: draw.random() < 0.5 }),
    healing: 8,
  },
  'disk-full': { draw: (draw) => ({ kind: 'disk-full', target: victim(draw) }), healing: 4 },
  clock: {
    draw: (draw) => {
      const offset = pick(['+', '-'], draw.random) + pick(['2s', '30s', '5m', '1h'], draw.random);
      return { kind: 'clock', target: victim(draw), offset };
    },
  },
};

/** The kinds that the words of `--faults` name, each once and whatever their order was. */
export function parseKinds(given: readonly string[]): UndoableKind[] {
  const known = Object.keys(RECIPES) as UndoableKind[];
  const words = given.flatMap((each) => each.split(',')).map((word) => word.trim().toLowerCase());
  if (words.every((word) => word === 'none')) return [];
  const stray = words.find((word) => !Object.hasOwn(RECIPES, word));
  if (stray === undefined) return known.filter((kind) => words.includes(kind));
  if (stray === 'file-corrupt' || stray === 'file-truncate') {
    const hint = 'Write it as a step of a schedule file, and give that with --schedule.';
    throw new TestbedError('input', `${stray} cannot be undone, so no run draws it.`, hint);
  }
  const hint = `${didYouMean(stray, known)}Give some of ${known.join(', ')}, or only none.`;
  throw new TestbedError('input', `"${stray}" is not a kind of fault.`, hint);
}

function partition({ random, replicas, first }: Draw): FaultRequest {
  const kind = 'partition';
  if (replicas === 1) return { kind, groups: ['control', 1] };
  if (first) return { kind, groups: ['leader'] };
  const seed = drawSeed(random);
  const forTwo: FaultRequest[] = [
    { kind, groups: ['leader'] },
    { kind, groups: [between(1, replicas, random)] },
    { kind, shape: 'halves', seed },
    { kind, groups: ['leader'], oneWay: true },
    { kind, shape: 'halves', oneWay: true, seed },
  ];
  const forThree: FaultRequest[] = [
    { kind, shape: 'bridge', seed },
    { kind, shape: 'ring', seed },
  ];
  return pick(replicas === 2 ? forTwo : [...forTwo, ...forThree], random);
}

/** Now and then every replica at once, which is what shows a write that was never made durable. */
function outage(kind: 'power-off' | 'crash', draw: Draw): FaultRequest {
  return { kind, target: !draw.first && draw.random() < 0.15 ? 'all' : victim(draw) };
}

function someFrames(
  kind: 'loss' | 'duplicate' | 'reorder' | 'corrupt',
  percentages: number[],
): Recipe {
  return {
    draw: (draw) => ({ kind, ...onLinks(draw), share: `${pick(percentages, draw.random)}%` }),
  };
}

function onLinks(draw: Draw): { target: Target; seed: number } {
  return { target: victim(draw), seed: drawSeed(draw.random) };
}

function victim({ random, replicas, first }: Draw): Target {
  return first || random() < 0.4 ? 'leader' : between(1, replicas, random);
}
