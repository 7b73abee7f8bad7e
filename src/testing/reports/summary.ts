import { groupBy } from '../../util/collections.js';
import type { Operation, Outcome } from '../../checking/history/types.js';

export const OUTCOMES: readonly Outcome[] = ['ok', 'fail', 'unknown'];

export interface Tally extends Record<Outcome, number> {
  total: number;
  /** Of the operations that succeeded, if any did. */
  latencyMs?: { median: number; p99: number; max: number };
}

export interface Summary extends Tally {
  byFunction: (Tally & { f: string })[];
}

export function summarize(operations: readonly Operation[]): Summary {
  const groups = [...groupBy(operations, ({ f }) => f)];
  const byFunction = groups.map(([f, own]) => ({ f, ...tally(own) }));
  return { ...tally(operations), byFunction: byFunction.sort((a, b) => b.total - a.total) };
}

export function latencyOf({ invokeTime, completeTime }: Operation): number | undefined {
  if (invokeTime === undefined || completeTime === undefined) return undefined;
  return completeTime - invokeTime;
}

function tally(operations: readonly Operation[]): Tally {
  const counts = { total: operations.length, ok: 0, fail: 0, unknown: 0 };
  const latencies: number[] = [];
  for (const operation of operations) {
    counts[operation.outcome]++;
    const latency = latencyOf(operation);
    if (operation.outcome === 'ok' && latency !== undefined) latencies.push(latency);
  }
  if (latencies.length === 0) return counts;
  const sorted = Float64Array.from(latencies).sort();
  const at = (share: number): number =>
    Number(sorted[Math.ceil(share * sorted.length) - 1]?.toFixed(3));
  return { ...counts, latencyMs: { median: at(0.5), p99: at(0.99), max: at(1) } };
}
