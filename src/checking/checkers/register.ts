import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { show } from './describe.js';
import type { Point } from './points.js';
import { findAnomaly } from './register-anomalies.js';
import { withDeletionApart } from './register-deletion.js';
import { accessesOf, EMPTY, isRefusedCas, registerSteps, type Access } from './register-steps.js';
import { searchUnique, type UniqueResult } from './register-unique.js';
import { checkVersioned, isVersioned } from './register-versioned.js';
import { findWitness } from './register-witness.js';
import { search, type SearchResult } from './search.js';
import type { Checker, Violation } from './types.js';
import { deadEnd, unexplained, violation } from './violations.js';

/** How long the general search may take over a key that is known to be invalid, besides one pass. */
const MAX_PAUSES = 300;
const OPERATION_BYTES = 400;

type Result = SearchResult<number> | UniqueResult;

/** Whether each key is a linearizable register with read, write and compare-and-set. */
export const checkRegister: Checker = (operations, budget, { initial } = {}) =>
  isVersioned(operations)
    ? checkVersioned(operations, budget, { initial })
    : checkByKey(
        operations,
        budget,
        (own, memoryBytes) => checkKey(own, memoryBytes, initial),
        OPERATION_BYTES,
      );

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
  initial: Json | undefined,
): Generator<void, KeyResult> {
  const accesses = accessesOf(operations, initial);
  const findPlain = (): Violation | undefined => findAnomaly(operations, accesses, initial);
  const work = decide(accesses, memoryBytes);
  let progress = work.next();
  // Most keys are decided by now. On the others, a plain anomaly may save an endless search.
  const plain = progress.done && progress.value.verdict === 'valid' ? undefined : findPlain();
  if (plain) return { verdict: 'invalid', explain: () => plain };
  for (; !progress.done; progress = work.next()) yield;
  const result = progress.value;
  if (result.verdict !== 'invalid') return result;
  return { verdict: 'invalid', explain: () => explain(accesses, result, memoryBytes) };
}

function* decide(accesses: readonly Access[], memoryBytes: number): Generator<void, Result> {
  return (
    (yield* searchUnique(withDeletionApart(accesses), memoryBytes)) ??
    (yield* search(EMPTY, registerSteps(accesses), memoryBytes))
  );
}

function explain(
  accesses: readonly Access[],
  result: Extract<Result, { verdict: 'invalid' }>,
  memoryBytes: number,
): Violation {
  if ('furthest' in result) return explainPoint(accesses, result.furthest);
  // The general search goes operation by operation, and so is better at telling which one to blame.
  const work = search(EMPTY, registerSteps(accesses), memoryBytes);
  for (let pauses = 0; pauses < MAX_PAUSES + accesses.length / 32; pauses++) {
    const { done, value } = work.next();
    if (done && value.verdict === 'invalid') return explainPoint(accesses, value.furthest);
    if (done) break;
  }
  const culprit = result.stuck?.operation;
  const around = result.around.map(({ operation }) => operation);
  return witnessed(accesses, result.stuck) ?? violation(unexplained(culprit), culprit, around);
}

function explainPoint(accesses: readonly Access[], furthest: Point<number>): Violation {
  const stuck = accesses.find(({ operation }) => operation === furthest.open[0]?.operation);
  return witnessed(accesses, stuck) ?? deadEnd(furthest, 'another value in the register');
}

function witnessed(accesses: readonly Access[], stuck: Access | undefined): Violation | undefined {
  const witness = stuck && findWitness(accesses, stuck);
  if (!witness) return undefined;
  const { operations, culprit } = witness;
  if (!culprit || !isRefusedCas(culprit))
    return violation(unexplained(culprit), culprit, operations);
  const [expected = null] = culprit.input as Json[];
  const message = `A compare-and-set was refused, although the other operations leave ${show(expected)} in the register, as it expected.`;
  return violation(message, culprit, operations, 'refused-cas');
}
