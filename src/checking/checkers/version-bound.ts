import { countLeading } from '../../util/collections.js';
import type { Operation } from '../history/types.js';

/**
 * For a count that only grows, such as a version: the least that any operation reports which begins after a position.
 * Once the state has that count, no change of unknown outcome can come before that operation.
 */
export function versionBound(
  operations: readonly Operation[],
  versionOf: (operation: Operation) => unknown,
): (position: number) => number {
  const reporting = operations.filter(
    (each) => each.outcome === 'ok' && typeof versionOf(each) === 'number',
  );
  const least = new Float64Array(reporting.length);
  for (let index = reporting.length - 1; index >= 0; index--) {
    const version = versionOf(reporting[index] as Operation) as number;
    least[index] = Math.min(version, least[index + 1] ?? Infinity);
  }
  return (position) =>
    least[countLeading(reporting, ({ invokeIndex }) => invokeIndex <= position)] ?? Infinity;
}
