import { countLeading } from '../../util/collections.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation } from './describe.js';
import { endOf } from './linearizable.js';
import type { Point, SearchStep } from './points.js';
import { search } from './search.js';
import type { Checker, Violation } from './types.js';
import { deadEnd, violation } from './violations.js';

const FREE = 0;
const HELD = 1;
const MAX_OPERATIONS = 16;
const OPERATION_BYTES = 300;

/** Whether each key is a linearizable lock: acquires and releases alternate, whoever makes them. */
export const checkMutex: Checker = (operations, budget) =>
  checkByKey(operations, budget, checkKey, OPERATION_BYTES);

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
): Generator<void, KeyResult> {
  operations.forEach(validate);
  const possible = operations.filter(({ outcome }) => outcome !== 'fail');
  const result = yield* search(FREE, possible.map(stepOf), memoryBytes);
  if (result.verdict !== 'invalid') return result;
  return { verdict: 'invalid', explain: () => explain(possible, result.furthest) };
}

function stepOf(operation: Operation): SearchStep<number> {
  const { f, invokeIndex: start } = operation;
  const after = f === 'acquire' ? HELD : FREE;
  const apply = (state: number): number | undefined => (state === after ? undefined : after);
  return { operation, start, end: endOf(operation), readOnly: false, equivalenceKey: f, apply };
}

function explain(operations: readonly Operation[], furthest: Point<number>): Violation {
  const stuck = deadEnd(furthest, `the lock ${furthest.state === HELD ? 'held' : 'free'}`);
  const { culprit } = stuck;
  const surplus = culprit && findSurplus(operations, culprit);
  if (!surplus) return stuck;
  const { same, opposite } = surplus;
  const acquiring = culprit.f === 'acquire';
  const headline = acquiring
    ? 'The lock had two holders'
    : 'The lock was released while it was free';
  const other = acquiring ? 'release' : 'acquire';
  const between = opposite.length === 0 ? `no ${other}` : `at most ${count(opposite, other)}`;
  const message = `${headline}: ${count(same, culprit.f)} succeeded, with ${between} to go with ${same.length === 1 ? 'it' : 'them'}.`;
  const all = [...same, ...opposite];
  const cut = all.length > MAX_OPERATIONS;
  const shown = cut ? stuck.operations : all;
  return violation(
    cut ? `${message} Only the last are shown.` : message,
    culprit,
    shown,
    acquiring ? 'two-holders' : 'release-of-free-lock',
  );
}

/**
 * The shortest stretch up to `culprit` in which more operations of its kind succeeded than those of
 * the other kind can separate, even if all that might have happened there did.
 */
function findSurplus(
  operations: readonly Operation[],
  culprit: Operation,
): { same: Operation[]; opposite: Operation[] } | undefined {
  const end = endOf(culprit);
  const same = operations.filter((each) => each.f === culprit.f && endOf(each) <= end);
  const opposite = operations
    .filter((each) => each.f !== culprit.f && each.invokeIndex < end)
    .sort((a, b) => Math.min(endOf(b), end) - Math.min(endOf(a), end));
  for (let size = 2; size <= same.length; size++) {
    const start = same.at(-size)?.invokeIndex ?? 0;
    const separators = countLeading(opposite, (each) => endOf(each) > start);
    if (size > separators + 1 && start <= culprit.invokeIndex) {
      return { same: same.slice(-size), opposite: opposite.slice(0, separators) };
    }
  }
  // The lock starts free, so even the first release needs an acquire.
  return culprit.f === 'release' && same.length > opposite.length ? { same, opposite } : undefined;
}

function count({ length }: readonly Operation[], noun: string): string {
  return `${length} ${noun}${length === 1 ? '' : 's'}`;
}

function validate(operation: Operation): void {
  const { f, outcome, output } = operation;
  if (f !== 'acquire' && f !== 'release') {
    throw refuseOperation('mutex', operation, 'it takes acquire and release');
  }
  if (outcome === 'ok' && output === false) {
    throw refuseOperation('mutex', operation, 'a call that was refused must complete as fail');
  }
}
