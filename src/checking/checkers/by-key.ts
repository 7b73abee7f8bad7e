import { setImmediate as nextTurn } from 'node:timers/promises';
import { throwIfAborted } from '../../util/errors.js';
import { isOutOfMemory, reserveHeap } from '../../util/heap.js';
import type { Operation } from '../history/types.js';
import { explainWithinMemory, heapReason, withinMemory } from './memory.js';
import type { Budget, CheckResult, Verdict, Violation } from './types.js';
import { groupBy } from '../../util/collections.js';

export type KeyResult = { allowed?: Violation[] } & (
  | { verdict: 'valid' }
  /** `reason` begins a sentence. Without one, memory ran out. */
  | { verdict: 'unknown'; reason?: string }
  /** Explaining can cost more than finding, so it is left until the violation is wanted. */
  | { verdict: 'invalid'; explain: () => Violation | Violation[] }
);

/** Checks the operations of one key. One that can take long yields every millisecond or so. */
export type KeyCheck = (
  operations: readonly Operation[],
  memoryBytes: number,
) => KeyResult | Generator<void, KeyResult>;

const MAX_VIOLATIONS = 10;
const TURN_MS = 20;
/** At worst, with one or two operations on each key. */
const GROUPING_BYTES = 250;
const OPERATION_BYTES = 600;
/** Each costs a collection of the whole heap. */
const MAX_HEAP_FAILURES = 3;

/**
 * Checks keys one at a time, in rounds. A key that outlasts its share of a round starts afresh in
 * the next with four times as much. So a hard key starves no other, and has all the memory.
 * `operationBytes` is what `checkKey` may keep for each operation, besides what it reserves itself.
 */
export function checkByKey(
  operations: readonly Operation[],
  budget: Budget,
  checkKey: KeyCheck,
  operationBytes = OPERATION_BYTES,
): Promise<CheckResult> {
  return withinMemory(() => checkInRounds(operations, budget, checkKey, operationBytes));
}

async function checkInRounds(
  operations: readonly Operation[],
  budget: Budget,
  checkKey: KeyCheck,
  operationBytes: number,
): Promise<CheckResult> {
  const clock = new Clock(budget);
  const keys: Record<Verdict, number> = { valid: 0, invalid: 0, unknown: 0 };
  const violations: Violation[] = [];
  const allowed: Violation[] = [];
  const unknownReasons: string[] = [];
  let heapFailures = 0;
  const givenUp = (): boolean => clock.expired || heapFailures >= MAX_HEAP_FAILURES;
  let waiting = groupByKey(operations);
  for (let share = 1; waiting.length > 0 && keys.invalid === 0 && !givenUp(); share *= 4) {
    const round = waiting;
    waiting = [];
    for (const own of round) {
      const key = own[0]?.key;
      if (clock.needsTurn()) await clock.giveTurn();
      const pauses = round.length === 1 ? Infinity : share * (4 + own.length / 32);
      let result: KeyResult | undefined;
      try {
        if (!givenUp()) reserveHeap(operationBytes * own.length);
        const work = givenUp() ? undefined : checkKey(own, budget.memoryBytes);
        result = work && 'next' in work ? await clock.run(work, pauses) : work;
      } catch (error) {
        if (!isOutOfMemory(error)) throw error;
        heapFailures++;
        result = { verdict: 'unknown' };
      }
      if (result) keys[result.verdict]++;
      else waiting.push(own);
      const keyed = (found: Violation): Violation => ({ key, ...found });
      if (result?.verdict === 'invalid' && violations.length < MAX_VIOLATIONS) {
        violations.push(...explainWithinMemory(result.explain).map(keyed));
      }
      if (result?.verdict === 'unknown' && result.reason) unknownReasons.push(result.reason);
      if (result?.allowed && allowed.length < MAX_VIOLATIONS) {
        allowed.push(...result.allowed.map(keyed));
      }
    }
  }
  keys.unknown += waiting.length;
  const some = (count: number): string =>
    countKeys(count, keys.valid + keys.invalid + keys.unknown);
  const found = { violations, ...(allowed.length > 0 && { allowed }), keys };
  if (keys.invalid > 0) {
    const reason = `A violation was found in ${some(keys.invalid)}.`;
    return { verdict: 'invalid', reason, ...found };
  }
  if (keys.unknown > unknownReasons.length) {
    const limit = waiting.length > 0 ? 'time' : 'memory';
    const undecided = `with ${some(keys.unknown)} undecided`;
    const reason =
      heapFailures > 0 ? heapReason(undecided) : `The ${limit} limit was reached ${undecided}.`;
    return { verdict: 'unknown', reason, ...found };
  }
  if (keys.unknown > 0) {
    const count = unknownReasons.filter((each) => each === unknownReasons[0]).length;
    return { verdict: 'unknown', reason: `${unknownReasons[0]} in ${some(count)}.`, ...found };
  }
  if (operations.some(({ outcome }) => outcome === 'ok')) return { verdict: 'valid', ...found };
  const reason = 'No operation succeeded, so there is nothing to check.';
  return { verdict: 'unknown', reason, violations };
}

/** One key may have seen only reads. If all did, those had no acknowledged change to find. */
export function unlessUnchanged(
  result: CheckResult,
  operations: readonly Operation[],
  changes: string,
): CheckResult {
  const changed = operations.some(({ f, outcome }) => f !== 'read' && outcome === 'ok');
  if (changed || result.verdict !== 'valid') return result;
  const reason = `No ${changes} was acknowledged, so nothing was read back.`;
  return { ...result, verdict: 'unknown', reason, keys: undefined };
}

function groupByKey(operations: readonly Operation[]): Operation[][] {
  const groups = groupBy(operations, ({ key }) => {
    reserveHeap(GROUPING_BYTES);
    return key;
  });
  return [...groups.values()];
}

function countKeys(count: number, total: number): string {
  return total === 1 ? 'the history' : `${count} of ${total} keys`;
}

/** Keeps the deadline, and lets the event loop run now and then so that an abort gets through. */
export class Clock {
  expired = false;
  readonly #deadline: number;
  readonly #signal: AbortSignal | undefined;
  #lastTurn = performance.now();

  constructor({ timeMs, signal }: Budget) {
    throwIfAborted(signal);
    this.#deadline = this.#lastTurn + timeMs;
    this.#signal = signal;
  }

  needsTurn(): boolean {
    const now = performance.now();
    this.expired = now >= this.#deadline;
    return now - this.#lastTurn >= TURN_MS;
  }

  async giveTurn(): Promise<void> {
    await nextTurn();
    throwIfAborted(this.#signal);
    this.#lastTurn = performance.now();
  }

  /** The result of `work`, unless it pauses too often or time runs out first. */
  async run<T>(work: Generator<void, T>, maxPauses: number): Promise<T | undefined> {
    for (let pauses = 0; pauses <= maxPauses && !this.expired; pauses++) {
      const progress = work.next();
      if (progress.done) return progress.value;
      if (this.needsTurn()) await this.giveTurn();
    }
    return undefined;
  }
}
