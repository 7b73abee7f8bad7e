import { groupBy } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from '../history/types.js';
import { refuseOperation } from './describe.js';
import { endOf } from './linearizable.js';
import type { SearchStep } from './points.js';
import { nameOf } from './values.js';

/** An operation on a register. Values are numbered, so that states are small integers. */
export interface Access {
  operation: Operation;
  start: number;
  end: number;
  /** The value that the register must hold, or NONE for a write. */
  sees: number;
  /** The value that it holds afterwards, or NONE for a read. */
  puts: number;
  /** For a refused cas, which neither sees nor puts: the value that it must not hold. Else NONE. */
  avoids: number;
}

export const NONE = -1;
/** The number of the value that a register holds at first. */
export const EMPTY = 0;
/** Stands for all the values that nothing sees or avoids. */
const UNSEEN = -2;
const STEP_BYTES = 500;

/** Leaves out what tells nothing and does nothing: failures, and reads without an answer. */
export function accessesOf(operations: readonly Operation[], initial: Json = null): Access[] {
  const numbers = new Map<string | number, number>([[nameOf(initial), EMPTY]]);
  const numberOf = (value: Json | undefined): number => {
    const name = nameOf(value);
    const number = numbers.get(name) ?? numbers.size;
    if (number === numbers.size) numbers.set(name, number);
    return number;
  };
  const accesses: Access[] = [];
  for (const operation of operations) {
    const { f, input, output, outcome, invokeIndex: start } = operation;
    let sees = NONE;
    let puts = NONE;
    let avoids = NONE;
    if (f === 'read') sees = numberOf(output);
    else if (f === 'write' && input !== undefined) puts = numberOf(input);
    else if (f === 'cas' && Array.isArray(input) && input.length === 2) {
      if (isRefusedCas(operation)) avoids = numberOf(input[0]);
      else {
        sees = numberOf(input[0]);
        puts = numberOf(input[1]);
      }
    } else {
      throw refuseOperation('register', operation, 'it takes read, write VALUE and cas [OLD, NEW]');
    }
    if (outcome === 'fail' || (outcome === 'unknown' && f === 'read')) continue;
    accesses.push({ operation, start, end: endOf(operation), sees, puts, avoids });
  }
  return accesses;
}

/**
 * Each write of unknown outcome can double the search, and a run under faults has thousands.
 * Most go without changing the verdict. One whose value nobody saw may as well never have happened.
 * One that alone explains a value that was seen did happen, and can be placed just before the first
 * operation that saw it. Neither holds for a write that began before the end of a refused cas,
 * since it may be the reason for the refusal.
 */
export function registerSteps(accesses: readonly Access[]): SearchStep<number>[] {
  reserveHeap(STEP_BYTES * accesses.length);
  if (accesses.every(isCertain)) return accesses.map(stepOf);
  const writers = groupBy(accesses, ({ puts }) => puts);
  const refusals = accesses.filter(({ avoids }) => avoids !== NONE);
  const lastRefusal = refusals.reduce((last, { end }) => Math.max(last, end), -1);
  const matters = (access: Access): boolean => isCertain(access) || access.start < lastRefusal;
  const seen = new Set(accesses.filter(matters).map(({ sees }) => sees));
  // The loop also visits what it adds: a cas that may matter makes the value it expects matter.
  for (const value of seen) writers.get(value)?.forEach(({ sees }) => seen.add(sees));
  const avoided = new Set(refusals.map(({ avoids }) => avoids));
  const kept = accesses.filter((access) => matters(access) || seen.has(access.puts));
  const observers = groupBy(kept, ({ sees }) => sees);
  return kept.map((access) => {
    const { puts } = access;
    if (isCertain(access)) return stepOf(access);
    if (!seen.has(puts)) return stepOf(avoided.has(puts) ? access : { ...access, puts: UNSEEN });
    if (puts === EMPTY || writers.get(puts)?.length !== 1) return stepOf(access);
    let firstStart = Infinity;
    let end = Infinity;
    for (const observer of observers.get(puts) ?? []) {
      firstStart = Math.min(firstStart, observer.start);
      end = Math.min(end, observer.end);
    }
    const start = matters(access) ? access.start : Math.max(access.start, firstStart);
    // Ending just after the observer leaves that as the operation to blame.
    return stepOf(start < end ? { ...access, start, end: end + 0.5 } : access);
  });
}

/** A compare-and-set whose answer says that the comparison did not match. It changed nothing. */
export function isRefusedCas({ f, outcome, output }: Operation): boolean {
  return f === 'cas' && outcome === 'ok' && output === false;
}

export function isCertain({ end }: Access): boolean {
  return end !== Infinity;
}

function stepOf({ operation, start, end, sees, puts, avoids }: Access): SearchStep<number> {
  if (avoids !== NONE) {
    const apply = (state: number): number | undefined => (state === avoids ? undefined : state);
    return { operation, start, end, readOnly: true, equivalenceKey: undefined, apply };
  }
  const after = puts === NONE ? sees : puts;
  return {
    operation,
    start,
    end,
    readOnly: after === sees,
    equivalenceKey: end === Infinity ? `${sees} ${puts}` : undefined,
    apply: (state) => (sees === NONE || sees === state ? after : undefined),
  };
}
