import type { HistorySource } from './source.js';
import type { Operation } from './types.js';

const SORT =
  "If the times are of one clock, sort the events by them, as `jq -sc 'flatten(1) | sort_by(.time)[]'` does for JSON. If only the order of the lines is right, remove the times.";

/**
 * Reconciles the order of the lines with times that go backwards somewhere.
 *
 * Threads that stamp an event and then append it swap neighbours now and then. Even so, no answer
 * can be older than an event recorded before its request, so a file in which one is cannot be in
 * real-time order. In any other, an invocation counts from the earlier of its line and its time:
 * two operations are ordered only if both agree.
 */
export function reconcileTimes(source: HistorySource, operations: Operation[]): void {
  const owners: Operation[] = new Array<Operation>(source.eventCount);
  for (const operation of operations) {
    owners[operation.invokeIndex] = operation;
    if (operation.completeIndex !== undefined) owners[operation.completeIndex] = operation;
  }
  const places: number[] = [];
  /** For each event, the one with the latest time up to it. */
  const newest: number[] = [];
  const timeOf = (index = 0): number => {
    const owner = owners[index];
    return (owner?.invokeIndex === index ? owner.invokeTime : owner?.completeTime) ?? NaN;
  };
  const lastPlaces = new Map<number, number>();
  let latest = -Infinity;
  owners.forEach(({ process, outcome, invokeIndex }, index) => {
    const time = timeOf(index);
    newest.push(time > latest ? index : (newest.at(-1) ?? 0));
    if (time > latest) latest = time;
    if (index !== invokeIndex && outcome === 'ok' && time < timeOf(newest[invokeIndex])) {
      const line = source.lineOfEvent(newest[invokeIndex] ?? 0);
      const problem = `its time is before that of line ${line}, so the lines are not in real-time order`;
      throw source.refuseEvent(index, problem, SORT);
    }
    const early = index === invokeIndex && time < latest;
    const place = early ? Math.max(time, lastPlaces.get(process) ?? time) : latest;
    places.push(place);
    lastPlaces.set(process, place);
  });
  const order = [...owners.keys()].sort((a, b) => (places[a] ?? 0) - (places[b] ?? 0) || a - b);
  const begun = new Set<Operation>();
  order.forEach((from, index) => {
    const owner = owners[from] as Operation;
    if (begun.has(owner)) owner.completeIndex = index;
    else owner.invokeIndex = index;
    begun.add(owner);
  });
  operations.sort((a, b) => a.invokeIndex - b.invokeIndex);
}
