// Where no value is written twice, every read names its write. The operations then fall into chains:
// a write, the compare-and-sets that follow from it, and the reads of their values. In any order that
// fits, each chain stands together, so only the order of the chains is left to find.
//
// A time here is the instant just before the event at that position of the history.
import { EMPTY, isCertain, NONE, type Access } from './register-steps.js';

/** One value's stay in the register. */
class Stay {
  writer: Access | undefined = undefined;
  /** Whether the register certainly held the value. */
  required = false;
  /** The latest start among its write and reads. The stay lasts until after this. */
  lastStart = -1;
  /** The earliest end among its write, its reads and the rest of its chain. It begins before this. */
  firstEnd = Infinity;
  /** What a compare-and-set certainly replaced it with. */
  next: Stay | undefined = undefined;
  /** What compare-and-sets may have replaced it with. */
  successors: Stay[] | undefined = undefined;
  /** The compare-and-sets that expected it and were refused. It does not last through any of them. */
  refusals: Access[] | undefined = undefined;
}

export interface Chain {
  head: Stay;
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
  const initial = new Stay();
  initial.required = true;
  const stays: (Stay | undefined)[] = [initial];
  const stayOf = (value: number): Stay => (stays[value] ??= new Stay());
  for (const access of accesses) {
    const { sees, puts, avoids, start, end } = access;
    if (avoids !== NONE) {
      (stayOf(avoids).refusals ??= []).push(access);
    } else if (puts !== NONE || isCertain(access)) {
      const stay = stayOf(puts === NONE ? sees : puts);
      stay.lastStart = Math.max(stay.lastStart, start);
      stay.firstEnd = Math.min(stay.firstEnd, end);
      if (puts === NONE) continue;
      if (puts === EMPTY || stay.writer) return undefined;
      stay.writer = access;
      if (sees !== NONE && !isCertain(access)) (stayOf(sees).successors ??= []).push(stay);
    }
  }
  for (const access of accesses) {
    if (access.avoids !== NONE || !isCertain(access)) continue;
    const stay = stayOf(access.puts === NONE ? access.sees : access.puts);
    if (!link(stay, stayOf)) return { orphan: access };
  }
  const written: Chain[] = [];
  for (const { sees, puts, start } of accesses) {
    if (sees === NONE && puts !== NONE) written.push(chainFrom(stayOf(puts), start));
  }
  return { initial: chainFrom(initial, -1), written };
}

/** Requires a value, and the values that led to it. False if they lead back to no write. */
function link(last: Stay, stayOf: (value: number) => Stay): boolean {
  for (let stay = last; !stay.required;) {
    stay.required = true;
    if (!stay.writer) return false;
    if (stay.writer.sees === NONE) break;
    const replaced = stayOf(stay.writer.sees);
    if (replaced.next || replaced === last) return false;
    replaced.next = stay;
    stay = replaced;
  }
  return true;
}

function chainFrom(head: Stay, start: number): Chain {
  let { lastStart } = head;
  let refused = head.refusals !== undefined;
  if (head.next) {
    const stays: Stay[] = [];
    for (let stay: Stay | undefined = head; stay; stay = stay.next) stays.push(stay);
    for (const stay of stays.reverse()) {
      stay.firstEnd = Math.min(stay.firstEnd, stay.next?.firstEnd ?? Infinity);
      lastStart = Math.max(lastStart, stay.lastStart);
      refused ||= stay.refusals !== undefined;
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
  for (let stay = head; ; stay = stay.next) {
    if (stay.writer && time < stay.writer.start) return time;
    time = Math.min(refusedBy(stay, time), stay.next?.firstEnd ?? Infinity);
    if (time < stay.lastStart || time === Infinity) return time;
    if (!stay.next) return prolonged(stay, time);
  }
}

/** A compare-and-set of unknown outcome may replace the last value just as its time runs out. */
function prolonged(last: Stay, end: number): number {
  const ends = new Map([[last, end]]);
  let latest = end;
  for (const [stay, time] of ends) {
    latest = Math.max(latest, time);
    for (const next of stay.successors ?? []) {
      if (next.lastStart < time) ends.set(next, refusedBy(next, time));
    }
  }
  return latest;
}

/** The time by which a value that was written at `written` must have been replaced. */
function refusedBy({ refusals }: Stay, written: number): number {
  let time = Infinity;
  if (refusals)
    for (const { start, end } of refusals) if (start > written && end < time) time = end;
  return time;
}
