import { reserveHeap } from '../../util/heap.js';
import type { Operation } from './types.js';

const HINT =
  'If the times are of one clock, give --order time, which reads the events in any order and takes equal times as concurrent. If the file holds several tests, check each by itself. If only the order of the lines is right, remove the times.';

/** What this needs of the history file that is being read. */
interface Source {
  eventCount: number;
  lineOfEvent(index: number): number;
  refuseEvent(index: number, problem: string, hint: string): Error;
}

/**
 * Reconciles the order of the lines with times that go backwards somewhere.
 *
 * Threads that stamp an event and then append it swap neighbours now and then. Even so, no answer
 * can be older than an event recorded before its request, so a file in which one is cannot be in
 * real-time order. In any other, an invocation counts from the earlier of its line and its time:
 * two operations are ordered only if both agree. So the events are sorted by time, except that an
 * answer waits for the invocations recorded before it, and each process keeps its own order.
 */
export function reconcileTimes(source: Source, operations: Operation[]): void {
  reserveHeap(140 * source.eventCount);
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
  const outOfOrder = (index: number, later = 0): Error => {
    const problem = `its time is before that of line ${source.lineOfEvent(later)}, so the lines are not in real-time order`;
    return source.refuseEvent(index, problem, HINT);
  };
  const isAnswer = (index: number): boolean =>
    owners[index]?.outcome === 'ok' && owners[index].invokeIndex !== index;
  /** For each event, its time, or that of its process's event before if that is later. */
  const times: number[] = [];
  const lastEvents = new Map<number, number>();
  let latest = -Infinity;
  let invoked = -Infinity;
  owners.forEach(({ process, invokeIndex }, index) => {
    const time = timeOf(index);
    newest.push(time > latest ? index : (newest.at(-1) ?? 0));
    if (time > latest) latest = time;
    if (isAnswer(index) && time < timeOf(newest[invokeIndex])) {
      throw outOfOrder(index, newest[invokeIndex]);
    }
    const own = Number.isNaN(time) ? latest : time;
    const last = lastEvents.get(process) ?? index;
    const place = Math.max(own, isAnswer(index) ? invoked : (places[last] ?? own));
    if (index === invokeIndex) invoked = Math.max(invoked, place);
    times.push(Math.max(own, times[last] ?? own));
    places.push(place);
    lastEvents.set(process, index);
  });
  const order = [...owners.keys()].sort((a, b) => (places[a] ?? 0) - (places[b] ?? 0) || a - b);
  // Its own process's answer may have held an invocation back, past another that came after it.
  let answer: number | undefined;
  for (const index of order) {
    const answered = answer === undefined ? -Infinity : timeOf(answer);
    if (isAnswer(index) && timeOf(index) > answered) answer = index;
    if (owners[index]?.invokeIndex === index && (times[index] ?? 0) < answered) {
      throw outOfOrder(index, answer);
    }
  }
  const begun = new Set<Operation>();
  order.forEach((from, index) => {
    const owner = owners[from] as Operation;
    if (begun.has(owner)) owner.completeIndex = index;
    else owner.invokeIndex = index;
    begun.add(owner);
  });
  operations.sort((a, b) => a.invokeIndex - b.invokeIndex);
}
