import type { Operation, Outcome } from '../../checking/history/types.js';
import { groupBy } from '../../util/collections.js';
import { formatNumber } from '../../util/format.js';
import { shortText } from '../../util/printable.js';

/** An error's text, and how many calls ended with it or with one that differs only in its numbers. */
export interface ErrorCount {
  text: string;
  count: number;
}

type Counts = Record<Outcome, number>;

const MAX_ERRORS = 3;
/** A load is thin below this many successes in a run, or this share of them, or above this share of unknowns. */
const THIN = { successes: 50, successShare: 0.2, unknownShare: 0.25 };

export function errorsOf(operations: readonly Operation[]): ErrorCount[] {
  const failed = groupBy(operations, ({ outcome, error }) =>
    outcome === 'ok' ? undefined : error,
  );
  return commonest(
    [...failed].flatMap(([text, { length }]) =>
      text ? { text: shortText(text), count: length } : [],
    ),
  );
}

/** The most frequent first. */
export function commonest(errors: readonly ErrorCount[]): ErrorCount[] {
  const alike = groupBy(errors, ({ text }) => text.replace(/\w*\d\w*/g, '#'));
  return [...alike.values()]
    .map((own) => ({
      text: own[0]?.text ?? '',
      count: own.reduce((sum, { count }) => sum + count, 0),
    }))
    .sort((a, b) => b.count - a.count)
    .slice(0, MAX_ERRORS);
}

/** As `key=value` lines of the output. */
export function describeLoad(
  counts: Counts,
  errors: readonly ErrorCount[] = [],
): { success_rate: string; errors: string } {
  const texts = errors.map(({ text, count }) => `${count} x "${text}"`);
  return { success_rate: percent(counts.ok, counts), errors: texts.join('; ') || 'none' };
}

/** Says why, if the calls of these runs were too few, or too often in doubt, to show most bugs. */
export function thinLoad(counts: Counts, runs = 1): string | undefined {
  const { ok, unknown } = counts;
  const of = `of ${formatNumber(totalOf(counts))} calls`;
  const why =
    ok < Math.max(THIN.successes * runs, THIN.successShare * totalOf(counts))
      ? `only ${formatNumber(ok)} ${of} succeeded`
      : unknown > THIN.unknownShare * totalOf(counts) &&
        `${formatNumber(unknown)} ${of} have an unknown outcome, which no model can check`;
  if (!why) return undefined;
  return `The load was too thin to trust: ${why}. See the errors, and try fewer --clients or a longer --call-timeout if the service is overloaded.`;
}

function totalOf({ ok, fail, unknown }: Counts): number {
  return ok + fail + unknown;
}

/** Rounded down, so that only a run without any failure has 100%. */
function percent(count: number, counts: Counts): string {
  return `${Math.floor((100 * count) / Math.max(1, totalOf(counts)))}%`;
}
