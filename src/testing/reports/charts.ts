import type { Operation, Outcome } from '../../checking/history/types.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { formatNumber, formatTime } from '../../util/format.js';
import { FRAME, multiples, round, roundStep, type Tick, type TimeScale } from './scales.js';
import { latencyOf, OUTCOMES } from './summary.js';
import type { RunReport } from './types.js';

/** A plot over time. Its size depends on the drawing's, never on the number of operations. */
export interface Chart {
  title: string;
  caption: string;
  height: number;
  legend: { style: string; name: string }[];
  rows: Tick[];
  paths: { style: string; d: string }[];
}

const LEGEND = OUTCOMES.map((style) => ({ style, name: style === 'fail' ? 'failed' : style }));
/** Operations that fall in one square of this size share a dot. */
const CELL = 3;
const LANE = 24;

export function latencyChart(operations: readonly Operation[], time: TimeScale): Chart {
  const height = 220;
  const exponentOf = (latency: number): number => Math.log10(Math.max(latency, 0.01));
  let low = 0;
  let high = 2;
  for (const operation of operations) {
    const exponent = exponentOf(latencyOf(operation) ?? 1);
    low = Math.min(low, Math.floor(exponent));
    high = Math.max(high, Math.ceil(exponent));
  }
  const y = (exponent: number): number => (height * (high - exponent)) / (high - low);
  const snap = (coordinate: number): number => Math.round(coordinate / CELL) * CELL;
  const dots = byOutcome(() => new Set<string>());
  for (const operation of operations) {
    const latency = latencyOf(operation);
    if (latency === undefined) continue;
    const x = time.x(operation.invokeTime ?? 0);
    dots[operation.outcome].add(`M${snap(x)} ${snap(y(exponentOf(latency)))}h0`);
  }
  return {
    title: 'Latency',
    caption: 'of each operation, at the time it began; log scale',
    height,
    legend: LEGEND,
    rows: multiples(1, high - low).map((index) => ({
      at: round(y(low + index)),
      label: formatTime(10 ** (low + index)),
    })),
    paths: OUTCOMES.map((outcome) => ({
      style: `dots ${outcome}`,
      d: [...dots[outcome]].join(''),
    })),
  };
}

export function throughputChart(operations: readonly Operation[], time: TimeScale): Chart {
  const height = 140;
  const bucketMs = roundStep(time.endMs / 150);
  const buckets = Array.from({ length: Math.ceil(time.endMs / bucketMs) }, () =>
    byOutcome(() => 0),
  );
  for (const { completeTime, outcome } of operations) {
    if (completeTime === undefined) continue;
    const bucket = buckets[Math.min(Math.floor(completeTime / bucketMs), buckets.length - 1)];
    if (bucket) bucket[outcome] += 1000 / bucketMs;
  }
  const peak = Math.max(1, ...buckets.map(({ ok, fail, unknown }) => ok + fail + unknown));
  const step = roundStep(peak / 4);
  const top = Math.ceil(peak / step) * step;
  const y = (rate: number): number => round(height * (1 - rate / top));
  const bars = byOutcome(() => '');
  buckets.forEach((bucket, index) => {
    const from = time.x(index * bucketMs);
    const to = time.x((index + 1) * bucketMs);
    let below = 0;
    for (const outcome of OUTCOMES.filter((outcome) => bucket[outcome] > 0)) {
      const right = Math.max(from, round(to - 1));
      bars[outcome] += box(from, right, y(below), y(below + bucket[outcome]));
      below += bucket[outcome];
    }
  });
  return {
    title: 'Throughput',
    caption: 'operations completed a second',
    height,
    legend: LEGEND,
    rows: multiples(step, top).map((rate) => ({ at: y(rate), label: formatNumber(rate) })),
    paths: OUTCOMES.map((outcome) => ({ style: `area ${outcome}`, d: bars[outcome] })),
  };
}

export function leaderChart({ leaders, replicas }: RunReport, time: TimeScale): Chart {
  const names = [...replicaIds(replicas).map((id) => `replica ${id}`), 'none'];
  const spans = {
    leader: new Set<string>(),
    contested: new Set<string>(),
    vacant: new Set<string>(),
  };
  const changes = leaders.filter(
    (sample, index) =>
      index === 0 || String(sample.leaders) !== String(leaders[index - 1]?.leaders),
  );
  changes.forEach(({ timeMs, leaders: ids }, index) => {
    const from = Math.floor(time.x(timeMs));
    const to = Math.max(from + 1, Math.floor(time.x(changes[index + 1]?.timeMs ?? time.endMs)));
    const style = ids.length === 0 ? 'vacant' : ids.length === 1 ? 'leader' : 'contested';
    for (const lane of ids.length === 0 ? [names.length] : ids) {
      spans[style].add(
        box(from, Math.min(to, FRAME.right), (lane - 1) * LANE + 6, lane * LANE - 6),
      );
    }
  });
  return {
    title: 'Leader',
    caption: 'the replicas that claimed to lead',
    height: names.length * LANE,
    legend: [
      { style: 'leader', name: 'alone' },
      { style: 'contested', name: 'one of several' },
    ],
    rows: names.map((label, lane) => ({ at: (lane + 0.5) * LANE, label })),
    paths: Object.entries(spans).map(([style, boxes]) => ({
      style: `area ${style}`,
      d: [...boxes].join(''),
    })),
  };
}

function box(x1: number, x2: number, y1: number, y2: number): string {
  return `M${x1} ${y1}H${x2}V${y2}H${x1}z`;
}

function byOutcome<T>(make: () => T): Record<Outcome, T> {
  return { ok: make(), fail: make(), unknown: make() };
}
