// Puts the events of each process in its own order, for a file whose lines may be in any.
import { groupBy } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import type { HistoryEvent, Json } from './types.js';
import { canonical, isPair, isTransaction } from './values.js';

export interface PlacedEvent extends HistoryEvent {
  time: number;
  /** Where it begins in the text. */
  offset: number;
  /** Of an invocation: the order of its process's calls at that instant is not known. */
  isUnordered: boolean;
  /** Which completion is this call's cannot be told, so its outcome is unknown. */
  isAmbiguous: boolean;
}

type Call = [invocation: PlacedEvent, completion: PlacedEvent | undefined];

/** The events, grouped by process. Those of a process alternate, unless they cannot be paired. */
export function inProcessOrder(events: readonly PlacedEvent[]): PlacedEvent[] {
  reserveHeap(120 * events.length);
  const ordered: PlacedEvent[] = [];
  const processes = [...groupBy(events, ({ process }) => process).values()];
  // In a shuffled file, the few lines of one process may seem in order by chance.
  const keepsOrder = processes.every(isInOrder);
  for (const own of processes) {
    for (const event of keepsOrder ? own : reordered(own)) ordered.push(event);
  }
  return ordered;
}

/** As in a client's own log, which also tells the order of its events at one instant. */
function isInOrder(events: readonly PlacedEvent[]): boolean {
  return events.every((event, index) => {
    const last = events[index - 1];
    if (last && event.time < last.time) return false;
    if (index % 2 === 0) return isInvocation(event);
    return !isInvocation(event) && event.f === last?.f && (event.key ?? last.key) === last.key;
  });
}

function reordered(events: PlacedEvent[]): PlacedEvent[] {
  events.sort((a, b) => a.time - b.time);
  const ordered: PlacedEvent[] = [];
  for (let start = 0, end = 0; start < events.length; start = end) {
    while (events[end]?.time === events[start]?.time) end++;
    const last = ordered.at(-1);
    const open = last && isInvocation(last) ? last : undefined;
    const instant = events.slice(start, end);
    for (const event of instant.length === 1 ? instant : arranged(instant, open)) {
      ordered.push(event);
    }
  }
  return ordered;
}

/** One instant of a process: the end of its open call, whole calls, and a call that stays open. */
function arranged(events: PlacedEvent[], open: PlacedEvent | undefined): PlacedEvent[] {
  reserveHeap(600 * events.length);
  const calls: Call[] = [];
  const strays: PlacedEvent[] = [];
  for (const alike of lookAlikes(open ? [open, ...events] : events)) {
    const invocations = alike.filter(isInvocation);
    const completions = alike.filter((event) => !isInvocation(event));
    const isAmbiguous = !pairsInOneWay(invocations, completions, open);
    invocations.forEach((invocation, index) => {
      invocation.isAmbiguous ||= isAmbiguous;
      calls.push([invocation, completions[index]]);
    });
    for (const stray of completions.slice(invocations.length)) strays.push(stray);
  }
  const whole = calls.filter(([invocation, completion]) => completion && invocation !== open);
  for (const [invocation] of whole) invocation.isUnordered = whole.length > 1;
  const closing = calls.find(([invocation]) => invocation === open)?.[1];
  const staying = calls.filter(([invocation, completion]) => !completion && invocation !== open);
  return [closing, ...whole.flat(), ...strays, ...staying.flat()].filter((each) => !!each);
}

/** Groups events by what tells which completion is whose: the `f`, the key, and a repeated value. */
function lookAlikes(events: PlacedEvent[]): PlacedEvent[][] {
  const split = (some: PlacedEvent[], nameOf: (event: PlacedEvent) => unknown): PlacedEvent[][] => {
    const groups = [...groupBy(some, nameOf).values()];
    const isBalanced = (group: PlacedEvent[]): boolean =>
      2 * group.filter(isInvocation).length >= group.length;
    return groups.every(isBalanced) ? groups : [some];
  };
  const byValue =
    (partOf: (value: Json) => Json | undefined) =>
    (some: PlacedEvent[]): PlacedEvent[][] =>
      some.some(({ value = null }) => value === null)
        ? [some]
        : split(some, ({ value = null }) => canonical(partOf(value)));
  return [...groupBy(events, ({ f }) => f).values()]
    .flatMap((some) => split(some, ({ key }) => key))
    .flatMap(byValue((value) => (isPair(value) && !isTransaction(value) ? value[0] : null)))
    .flatMap(byValue(requestOf));
}

/** A transaction's answer repeats its request, but for what it read. */
function requestOf(value: Json): Json {
  if (!isTransaction(value)) return value;
  return (value as Json[][]).map((step) =>
    step[0] === 'r' || step[0] === 'read' ? step.slice(0, 2) : step,
  );
}

/** Whether every way to pair these gives the same calls. `open`, if it is among them, must end. */
function pairsInOneWay(
  invocations: PlacedEvent[],
  completions: PlacedEvent[],
  open: PlacedEvent | undefined,
): boolean {
  const areEqual = (some: PlacedEvent[]): boolean =>
    new Set(some.map(({ type, key, value }) => canonical([type, key ?? null, value ?? null])))
      .size <= 1;
  const begun = invocations.filter((each) => each !== open);
  if (invocations.length > completions.length && !areEqual(begun)) return false;
  return areEqual(completions) || (begun.length === invocations.length && areEqual(begun));
}

function isInvocation({ type }: PlacedEvent): boolean {
  return type === 'invoke';
}
