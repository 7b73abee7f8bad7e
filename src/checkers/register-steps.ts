import type { Json, Operation } from '../history/types.js';
import { refuseOperation } from './describe.js';
import { endOf } from './linearizable.js';
import type { Step } from './points.js';
import { canonical, groupBy } from './values.js';

/** An operation on a register. Values are numbered, so that states are small integers. */
export interface Access {
  operation: Operation;
  start: number;
  end: number;
  /** The value that the register must hold, or NONE for a write. */
  sees: number;
  /** The value that it holds afterwards, or NONE for a read. */
  puts: number;
}

export const NONE = -1;
/** The number of null, which a register holds at first. */
export const EMPTY = 0;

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
    if (f === 'read') sees = numberOf(output);
    else if (f === 'write' && input !== undefined) puts = numberOf(input);
    else if (f === 'cas' && Array.isArray(input) && input.length === 2) {
      sees = numberOf(input[0]);
      puts = numberOf(input[1]);
    } else {
      throw refuseOperation('register', operation, 'it takes read, write VALUE and cas [OLD, NEW]');
    }
    if (outcome === 'fail' || (outcome === 'unknown' && f === 'read')) continue;
    accesses.push({ operation, start, end: endOf(operation), sees, puts });
  }
  return accesses;
}

/**
 * Each write of unknown outcome can double the search, and a run under faults has thousands.
 * Most go without changing the verdict. One whose value nobody saw may as well never have happened.
 * One that alone explains a value that was seen did happen, and can be placed just before the first
 * operation that saw it.
 */
export function registerSteps(accesses: readonly Access[]): Step<number>[] {
  if (accesses.every(isCertain)) return accesses.map(stepOf);
  const writers = groupBy(accesses, ({ puts }) => puts);
  const seen = new Set(accesses.filter(isCertain).map(({ sees }) => sees));
  // The loop also visits what it adds: a cas that may matter makes the value it expects matter.
  for (const value of seen) writers.get(value)?.forEach(({ sees }) => seen.add(sees));
  const kept = accesses.filter((access) => isCertain(access) || seen.has(access.puts));
  const observers = groupBy(kept, ({ sees }) => sees);
  return kept.map((access) => {
    const { puts } = access;
    if (isCertain(access) || puts === EMPTY || writers.get(puts)?.length !== 1)
      return stepOf(access);
    let [firstStart, end] = [Infinity, Infinity];
    for (const observer of observers.get(puts) ?? []) {
      firstStart = Math.min(firstStart, observer.start);
      end = Math.min(end, observer.end);
    }
    const start = Math.max(access.start, firstStart);
    // Ending just after the observer leaves that as the operation to blame.
    return stepOf(start < end ? { ...access, start, end: end + 0.5 } : access);
  });
}

function nameOf(value: Json | undefined): string | number {
  return typeof value === 'number' ? value : canonical(value);
}

export function isCertain({ end }: Access): boolean {
  return end !== Infinity;
}

function stepOf({ operation, start, end, sees, puts }: Access): Step<number> {
  const after = puts === NONE ? sees : puts;
  return {
    operation,
    start,
    end,
    readOnly: after === sees,
    twin: end === Infinity ? `${sees} ${puts}` : undefined,
    apply: (state) => (sees === NONE || sees === state ? after : undefined),
  };
}
