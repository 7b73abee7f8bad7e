import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { throwIfAborted } from '../host/errors.js';
import type { Operation } from '../history/types.js';
import type { Budget, CheckResult, Verdict, Violation } from './types.js';
import { groupBy } from './values.js';

export type Finding =
  | { verdict: 'valid' }
  /** Memory ran out. */
  | { verdict: 'unknown' }
  /** Explaining can cost more than finding, so it is left until the violation is wanted. */
  | { verdict: 'invalid'; explain: () => Violation };

/** Judges the operations of one key. One that can take long yields every millisecond or so. */
export type KeyCheck = (
  operations: readonly Operation[],
  memoryBytes: number,
) => Finding | Generator<void, Finding>;

const MAX_VIOLATIONS = 10;
const TURN_MS = 20;

/**
 * Checks keys one at a time, in rounds. A key that outlasts its share of a round starts afresh in
 * the next with four times as much. So a hard key starves no other, and has all the memory.
 */
export async function checkByKey(
  operations: readonly Operation[],
  budget: Budget,
  checkKey: KeyCheck,
): Promise<CheckResult> {
  const clock = new Clock(budget);
  const memoryBytes = Math.min(budget.memoryBytes, getHeapStatistics().total_available_size / 2);
  const keys: Record<Verdict, number> = { valid: 0, invalid: 0, unknown: 0 };
  const violations: Violation[] = [];
  let waiting = [...groupBy(operations, ({ key }) => key)];
  for (let share = 1; waiting.length > 0 && keys.invalid === 0 && !clock.expired; share *= 4) {
    const round = waiting;
    waiting = [];
    for (const [key, own] of round) {
      if (clock.needsTurn()) await clock.giveTurn();
      const pauses = round.length === 1 ? Infinity : share * (4 + own.length / 32);
      const work = clock.expired ? undefined : checkKey(own, memoryBytes);
      const finding = work && 'next' in work ? await clock.run(work, pauses) : work;
      if (finding) keys[finding.verdict]++;
      else waiting.push([key, own]);
      if (finding?.verdict === 'invalid' && violations.length < MAX_VIOLATIONS) {
        violations.push({ key, ...finding.explain() });
      }
    }
  }
  keys.unknown += waiting.length;
  const some = (count: number): string =>
    countKeys(count, keys.valid + keys.invalid + keys.unknown);
  if (keys.invalid > 0) {
    return {
      verdict: 'invalid',
      reason: `A violation was found in ${some(keys.invalid)}.`,
      violations,
      keys,
    };
  }
  if (keys.unknown > 0) {
    const limit = waiting.length > 0 ? 'time' : 'memory';
    const reason = `The ${limit} limit was reached with ${some(keys.unknown)} undecided.`;
    return { verdict: 'unknown', reason, violations, keys };
  }
  if (operations.some(({ outcome }) => outcome === 'ok'))
    return { verdict: 'valid', violations, keys };
  return {
    verdict: 'unknown',
    reason: 'No operation succeeded, so there is nothing to check.',
    violations,
  };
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
