import type { Operation } from '../history/types.js';
import { describeCall } from './describe.js';
import { isSameState, type Point, type State } from './points.js';
import type { Violation } from './types.js';

const MAX_EARLIER = 3;
const MAX_CONCURRENT = 4;

export function violation(
  message: string,
  culprit: Operation | undefined,
  others: readonly (Operation | undefined)[],
  anomaly?: string,
): Violation {
  const operations = [...new Set([culprit, ...others])].filter((each) => each !== undefined);
  operations.sort((a, b) => a.invokeIndex - b.invokeIndex);
  return { ...(anomaly && { anomaly }), message, culprit, operations };
}

/**
 * Shows where a search got stuck, for any model: the operation that fits nowhere, the last that
 * changed the state before it, and those that ran beside it. `state` describes the state there.
 */
export function deadEnd<S extends State>(furthest: Point<S>, state: string): Violation {
  const [culprit, ...concurrent] = furthest.open.map(({ operation }) => operation);
  const earlier: Operation[] = [];
  let point = furthest;
  for (; point.parent && point.step && earlier.length < MAX_EARLIER; point = point.parent) {
    if (point === furthest || !isSameState(point.state, point.parent.state))
      earlier.push(point.step.operation);
  }
  const message = `${unexplained(culprit)} The order that gets furthest leaves ${state} before it.`;
  return violation(message, culprit, [...earlier, ...concurrent.slice(0, MAX_CONCURRENT)]);
}

export function unexplained(culprit: Operation | undefined): string {
  const what = culprit ? `${describeCall(culprit)} by process ${culprit.process}` : 'their results';
  return `No order of the operations explains ${what}.`;
}
