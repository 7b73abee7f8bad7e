import { countLeading, minBy } from '../../util/collections.js';
import { inputError } from '../../util/errors.js';
import type { Operation } from '../history/types.js';
import { checkByKey, unlessUnchanged, type KeyResult } from './by-key.js';
import { refuseOperation, show } from './describe.js';
import { endOf } from './linearizable.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

const OPERATION_BYTES = 150;

/**
 * Whether each read lies between the least and the most that the adds could have come to, and
 * whether a counter that is only incremented never goes back.
 */
export const checkCounter: Checker = async (operations, budget, { initial = 0 } = {}) => {
  if (!isWhole(initial)) {
    const message = `A counter cannot start at ${show(initial)}.`;
    throw inputError(message, 'Give --initial a whole number.');
  }
  const result = await checkByKey(
    operations,
    budget,
    (own) => checkKey(own, initial),
    OPERATION_BYTES,
  );
  return unlessUnchanged(result, operations, 'add');
};

function checkKey(operations: readonly Operation[], initial: number): KeyResult {
  operations.forEach(validate);
  const adds = operations.filter(({ f, outcome }) => f === 'add' && outcome !== 'fail');
  const reads = operations.filter(({ f, outcome }) => f === 'read' && outcome === 'ok');
  const found = findOutOfBounds(adds, reads, initial) ?? findDecrease(adds, reads);
  if (found) return { verdict: 'invalid', explain: () => found };
  const first = minBy(adds, endOf);
  return first?.outcome === 'ok' && endOf(first) > (reads.at(-1)?.invokeIndex ?? -1)
    ? { verdict: 'unknown', reason: 'No read succeeded after an acknowledged add' }
    : { verdict: 'valid' };
}

/** A read must count the adds acknowledged before it began, and may count any begun before its end. */
function findOutOfBounds(
  adds: readonly Operation[],
  reads: readonly Operation[],
  initial: number,
): Violation | undefined {
  const [up, down] = [1, -1].map((sign) => adds.filter((add) => sign * amountOf(add) > 0));
  const [upBegun, downBegun] = [up, down].map((some) => sumBefore(some, startOf)) as [Sum, Sum];
  const [upDone, downDone] = [up, down].map((some) => sumBefore(some, endOf)) as [Sum, Sum];
  const boundsOf = (read: Operation): [least: number, most: number] => [
    initial + upDone(startOf(read)) + downBegun(endOf(read)),
    initial + upBegun(endOf(read)) + downDone(startOf(read)),
  ];
  const read = reads.find((each) => {
    const [least, most] = boundsOf(each);
    return countOf(each) < least || countOf(each) > most;
  });
  if (!read) return undefined;
  const [least, most] = boundsOf(read);
  const low = countOf(read) < least;
  const range = least === most ? `exactly ${least}` : `from ${least} to ${most}`;
  const headline = low
    ? `A read is too low${down?.length === 0 ? ', so an acknowledged add was lost or the read was stale' : ''}`
    : `A read is too high${down?.length === 0 ? ', so an add counted twice, or one that failed took effect' : ''}`;
  const untouched = !adds.some((add) => startOf(add) < endOf(read));
  const hint = untouched ? ` If the counter starts there, give --initial ${countOf(read)}.` : '';
  const message = `${untouched ? 'A read came before any add' : headline}: it returned ${countOf(read)}, and the adds allow ${range}.${hint}`;
  // The bound rests on every add so far. The last of them shows where to look.
  const latest = adds.findLast((add) =>
    low ? endOf(add) < startOf(read) : startOf(add) < endOf(read),
  );
  return violation(message, read, [latest], low ? 'count-too-low' : 'count-too-high');
}

function findDecrease(
  adds: readonly Operation[],
  reads: readonly Operation[],
): Violation | undefined {
  const firstDecrement = adds.find((add) => amountOf(add) < 0)?.invokeIndex ?? Infinity;
  const byEnd = reads.toSorted((a, b) => endOf(a) - endOf(b));
  let highest: Operation | undefined;
  let next = 0;
  for (const read of reads) {
    for (let done; (done = byEnd[next]) && endOf(done) < startOf(read); next++) {
      if (!highest || countOf(done) >= countOf(highest)) highest = done;
    }
    if (highest && countOf(read) < countOf(highest) && endOf(read) < firstDecrement) {
      const message = `The counter went back from ${countOf(highest)} to ${countOf(read)}, and nothing had decremented it.`;
      return violation(message, read, [highest], 'non-monotonic-read');
    }
  }
  return undefined;
}

type Sum = (position: number) => number;

/** The sum of the adds whose place in the history is before a position. */
function sumBefore(adds: readonly Operation[] = [], placeOf: (add: Operation) => number): Sum {
  const sorted = adds
    .filter((add) => placeOf(add) < Infinity)
    .sort((a, b) => placeOf(a) - placeOf(b));
  const sums = [0];
  for (const add of sorted) {
    const sum = (sums.at(-1) ?? 0) + amountOf(add);
    if (!isWhole(sum)) throw refuseOperation('counter', add, 'the sum is too large to be exact');
    sums.push(sum);
  }
  return (position) => sums[countLeading(sorted, (add) => placeOf(add) < position)] ?? 0;
}

const startOf = ({ invokeIndex }: Operation): number => invokeIndex;
const amountOf = ({ input }: Operation): number => input as number;
/** A counter that does not exist yet reads as null. */
const countOf = ({ output }: Operation): number => (output ?? 0) as number;
const isWhole = (value: unknown): value is number => Number.isSafeInteger(value);

function validate(operation: Operation): void {
  const { f, input, output, outcome } = operation;
  if (f === 'add' ? isWhole(input) : f === 'read' && (outcome !== 'ok' || isWhole(output ?? 0))) {
    return;
  }
  throw refuseOperation('counter', operation, 'it takes add and read, of whole numbers');
}
