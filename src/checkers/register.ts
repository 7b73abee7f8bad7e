import type { Json, Operation } from '../history/types.js';
import { checkByKey, type Finding } from './by-key.js';
import type { Point } from './points.js';
import { accessesOf, EMPTY, registerSteps, type Access } from './register-steps.js';
import { findWitness } from './register-witness.js';
import { search } from './search.js';
import type { Checker, Violation } from './types.js';
import { deadEnd, unexplained, violation } from './violations.js';

/** Whether each key is a linearizable register with read, write and compare-and-set. */
export const checkRegister: Checker = (operations, budget, { initial = null } = {}) =>
  checkByKey(operations, budget, (own, memoryBytes) => checkKey(own, memoryBytes, initial));

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
  initial: Json,
): Generator<void, Finding> {
  const accesses = accessesOf(operations, initial);
  const result = yield* search(EMPTY, registerSteps(accesses), memoryBytes);
  if (result.verdict !== 'invalid') return result;
  return { verdict: 'invalid', explain: () => explain(accesses, result.furthest) };
}

function explain(accesses: readonly Access[], furthest: Point<number>): Violation {
  const stuck = accesses.find(({ operation }) => operation === furthest.open[0]?.operation);
  const witness = stuck && findWitness(accesses, stuck);
  if (!witness) return deadEnd(furthest, 'another value in the register');
  const { operations, culprit } = witness;
  const alone =
    operations.length === 1 ? ' No write that could have happened gave that value.' : '';
  return violation(unexplained(culprit) + alone, culprit, operations);
}
