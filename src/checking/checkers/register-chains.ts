// Where no value is written twice, every read names its write. The operations then fall into chains:
// a write, the compare-and-sets that follow from it, and the reads of their values. In any order that
// fits, each chain stands together, so only the order of the chains is left to find.
//
// A time here is the instant just before the event at that position of the history.
import { EMPTY, isCertain, NONE, type Access } from './register-steps.js';

/** The time during which the register holds one value. */
class ValuePeriod {
  writer: Access | undefined = undefined;
  /** Whether the register certainly held the value. */
  required = false;
  /** The latest start among its write and reads. The period lasts until after this. */
  lastStart = -1;
  /** The earliest end among its write, its reads and the rest of its chain. It begins before this. */
  firstEnd = Infinity;
  /** What a compare-and-set certainly replaced it with. */
  next: ValuePeriod | undefined = undefined;
  /** What compare-and-sets may have replaced it with. */
  successors: ValuePeriod[] | undefined = undefined;
  /** The compare-and-sets that expected it and were refused. It does not last through any of them. */
  refusals: Access[] | undefined = undefined;
}

export interface Chain {
  head: ValuePeriod;
  /** When its write began. */
  start: number;
  /** Infinity if it need not happen at all. */
  firstEnd: number;
  /** If this is before `firstEnd`, the whole chain can happen in one instant between the two. */
  lastStart: number;
  /** Whether any of its values has refusals. If not, it can last for any time. */
  refused: boolean;
}

export type Chains =
  /** `written` is in order of `start`. */
  | { initial: Chain; written: Chain[] }
  /** No chain leads to the value that this operation saw. */
  | { orphan: Access };

/** Undefined if a value is written twice. */
export function chainsOf(accesses: readonly Access[]): Chains | undefined {
  const initial = new ValuePeriod();
  initial.required = true;
  const periods: (ValuePeriod | undefined)[] = [initial];
  const periodOf = (value: number): ValuePeriod => (periods[value] ??= new ValuePeriod());
  for (const access of accesses) {
    const { sees, puts, avoids, start, end } = access;
    if (avoids !== NONE) {
      (periodOf(avoids).refusals ??= []).push(access);
    } else if (puts !== NONE || isCertain(access)) {
      const period = periodOf(puts === NONE ? sees : puts);
      period.lastStart = Math.max(period.lastStart, start);
      period.firstEnd = Math.min(period.firstEnd, end);
      if (puts === NONE) continue;
      if (puts === EMPTY || period.writer) return undefined;
      period.writer = access;
      if (sees !== NONE && !isCertain(access)) (periodOf(sees).successors ??= []).push(period);
    }
  }
  for (const access of accesses) {
    if (access.avoids !== NONE || !isCertain(access)) continue;
    const period = periodOf(access.puts === NONE ? access.sees : access.puts);
    if (!link(period, periodOf)) return { orphan: access };
  }
  const written: Chain[] = [];
  for (const { sees, puts, start } of accesses) {
    if (sees === NONE && puts !== NONE) written.push(chainFrom(periodOf(puts), start));
  }
  return { initial: chainFrom(initial, -1), written };
}

/** Requires a value, and the values that led to it. False if they lead back to no write. */
function link(last: ValuePeriod, periodOf: (value: number) => ValuePeriod): boolean {
  for (let period = last; !period.required;) {
    period.required = true;
    if (!period.writer) return false;
    if (period.writer.sees === NONE) break;
    const replaced = periodOf(period.writer.sees);
    if (replaced.next || replaced === last) return false;
    replaced.next = period;
    period = replaced;
  }
  return true;
}

function chainFrom(head: ValuePeriod, start: number): Chain {
  let { lastStart } = head;
  let refused = head.refusals !== undefined;
  if (head.next) {
    const periods: ValuePeriod[] = [];
    for (let period: ValuePeriod | undefined = head; period; period = period.next)
      periods.push(period);
    for (const period of periods.reverse()) {
      period.firstEnd = Math.min(period.firstEnd, period.next?.firstEnd ?? Infinity);
      lastStart = Math.max(lastStart, period.lastStart);
      refused ||= period.refusals !== undefined;
    }
  }
  return { head, start, firstEnd: head.firstEnd, lastStart, refused };
}

/**
 * The latest time until which a chain can last if it begins at `begin`. It can also end at any time
 * from `lastStart` to then. A result before `lastStart` means that it cannot begin there, or earlier.
 *
 * Each of its writes is put as late as it can be, since a refusal that began before a value was
 * written needs no other explanation.
 */
export function lastsUntil({ head }: Chain, begin: number): number {
  let time = begin;
  for (let period = head; ; period = period.next) {
    if (period.writer && time < period.writer.start) return time;
    time = Math.min(refusedBy(period, time), period.next?.firstEnd ?? Infinity);
    if (time < period.lastStart || time === Infinity) return time;
    if (!period.next) return prolonged(period, time);
  }
}

/** A compare-and-set of unknown outcome may replace the last value just as its time runs out. */
function prolonged(last: ValuePeriod, end: number): number {
  const ends = new Map([[last, end]]);
  let latest = end;
  for (const [period, time] of ends) {
    latest = Math.max(latest, time);
    for (const next of period.successors ?? []) {
      if (next.lastStart < time) ends.set(next, refusedBy(next, time));
    }
  }
  return latest;
}

/** The time by which a value that was written at `written` must have been replaced. */
function refusedBy({ refusals }: ValuePeriod, written: number): number {
  let time = Infinity;
  if (refusals)
    for (const { start, end } of refusals) if (start > written && end < time) time = end;
  return time;
}
