// What a checker answers when Node's heap has no room for it. `reserveHeap` finds that out in time.
import { HEAP_HINT, heapLimitText, isOutOfMemory } from '../../util/heap.js';
import type { CheckResult, Violation } from './types.js';

export function heapReason(when: string): string {
  return `${heapLimitText()} was reached ${when}. ${HEAP_HINT}`;
}

/** The result of a check, or `unknown` if it does not fit in memory. */
export async function withinMemory(check: () => Promise<CheckResult>): Promise<CheckResult> {
  try {
    return await check();
  } catch (error) {
    if (!isOutOfMemory(error)) throw error;
    return { verdict: 'unknown', reason: heapReason('with the history undecided'), violations: [] };
  }
}

/** A violation stands even if there is no memory to explain it. */
export function explainWithinMemory(explain: () => Violation | Violation[]): Violation[] {
  try {
    return [explain()].flat();
  } catch (error) {
    if (!isOutOfMemory(error)) throw error;
    const message = `No order of the operations explains their results. ${heapReason('in the search for a few that show it')}`;
    return [{ message, operations: [] }];
  }
}
