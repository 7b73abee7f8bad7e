import { countLeading } from '../../../util/collections.js';
import type { Operation } from '../../history/types.js';
import { endOf } from '../linearizable.js';
import type { TtlRules } from './rules.js';

/*
 * A lease, or one holder's turn at a lock, is held from one instant to another. Both must leave an
 * instant for each operation that saw it held, and no operation that saw it absent may lie wholly
 * between them. An earlier start never needs a later end, so only the earliest of each is computed.
 */

/** The earliest that something can have happened. */
export interface Instant {
  /** It comes after the event with this index. */
  index: number;
  time: number;
  /** The latest expiry that it comes after. Only this is compared with times, so the events' order decides the rest. */
  expiry: number;
  /** The operation that `time` follows from. */
  cause?: Operation;
}

export const BEGINNING: Instant = { index: -1, time: -Infinity, expiry: -Infinity };

/** What the operations show of one lease, or of one holder of a lock. */
export interface Holding {
  /** The first to complete, and the last to be invoked, of the `ok` operations that show it held. */
  first: Operation;
  last: Operation;
  /** The last acknowledged renewal. One of unknown outcome promises nothing. */
  renewal?: Operation;
  /** The release or revoke that ended it. */
  release?: Operation;
  /** The first of unknown outcome, which may have ended it. */
  openRelease?: Operation;
  /** Operations that found this holder absent, and say nothing about any other. */
  absences?: Absences;
}

/** The grant or acquire that began a holding. Without `call`, it may have been sent at any time. */
export interface Term {
  call?: Operation;
  ttl: number;
}

export interface Placement {
  start: Instant;
  end: Instant;
  /** When its last TTL began. */
  counted: number;
  /** An operation that must come after the end, and had completed before it. */
  clash?: Operation;
}

/** The `ok` operations that found nothing held, in order of invocation. */
export class Absences {
  /** For each, the first to complete among it and those after it. */
  readonly #firstFrom: Operation[];

  constructor(private readonly operations: readonly Operation[]) {
    this.#firstFrom = [...operations];
    for (let at = operations.length - 2; at >= 0; at--) {
      this.#firstFrom[at] = firstOf(this.#firstFrom[at], this.#firstFrom[at + 1]) as Operation;
    }
  }

  /** The first to complete of those that were invoked after the instant. */
  firstAfter({ index }: Instant): Operation | undefined {
    return this.#firstFrom[countLeading(this.operations, (each) => each.invokeIndex <= index)];
  }
}

/** Adds an operation that shows the holding, which was invoked after those added before. */
export function addSighting(holding: Holding, operation: Operation): void {
  holding.last = operation;
  if (endOf(operation) < endOf(holding.first)) holding.first = operation;
}

export interface Setting {
  rules: TtlRules;
  /** Operations that found no holder at all. */
  absences?: Absences;
}

/** The earliest start and end from `from` on. It must end before `next` completes. */
export function place(
  holding: Holding,
  { call, ttl }: Term,
  from: Instant,
  next: Operation | undefined,
  { rules, absences }: Setting,
): Placement {
  const renewed = holding.renewal?.invokeTime ?? -Infinity;
  const limit = firstOf(next, holding.release);
  const life = rules.shortest(ttl);
  let start = call ? after(from, call) : from;
  for (;;) {
    const counted = Math.max(
      renewed,
      rules.fromCall ? (call?.invokeTime ?? -Infinity) : start.time,
    );
    const end = earliestEnd(holding, start, counted + life, call);
    const absence = firstOf(absences?.firstAfter(start), holding.absences?.firstAfter(start));
    const clash = firstOf(limit, absence);
    if (!clash || isBy(end, clash)) return { start, end, counted };
    // The absence is not after the end, so it must be before the start.
    const canPrecede = clash === absence && absence.invokeIndex < endOf(holding.first);
    if (!canPrecede) return { start, end, counted, clash };
    start = after(start, absence);
  }
}

function earliestEnd(holding: Holding, start: Instant, expiry: number, call?: Operation): Instant {
  const { last, release, openRelease } = holding;
  const seen = after(start, last);
  if (release || expiry <= seen.time) return seen;
  if (openRelease && Number(openRelease.invokeTime) < expiry) return after(seen, openRelease);
  return { index: seen.index, time: expiry, expiry, cause: call };
}

/** Whether an `ok` operation was still open at the instant, or yet to come. */
function isBy({ index, expiry }: Instant, operation: Operation): boolean {
  return index < endOf(operation) && expiry <= Number(operation.completeTime);
}

function after(instant: Instant, operation: Operation): Instant {
  const { invokeIndex, invokeTime = -Infinity } = operation;
  if (invokeIndex <= instant.index && invokeTime <= instant.time) return instant;
  return {
    index: Math.max(instant.index, invokeIndex),
    time: Math.max(instant.time, invokeTime),
    expiry: instant.expiry,
    cause: invokeTime > instant.time ? operation : instant.cause,
  };
}

function firstOf(a: Operation | undefined, b: Operation | undefined): Operation | undefined {
  return a && b ? (endOf(b) < endOf(a) ? b : a) : (a ?? b);
}

/** Why a TTL was counted from later than its call was sent: a sentence to append, and the evidence. */
export function lateStart(
  { start, counted, clash }: Placement,
  { call, ttl }: Term,
  rules: TtlRules,
): { note: string; cause?: Operation } {
  const sent = Number(call?.invokeTime);
  if (!call || counted !== start.time || counted <= sent) return { note: '' };
  const matters = sent + rules.shortest(ttl) <= Number(clash?.completeTime);
  const note = ` Its ${call.f} cannot have taken effect before ${counted.toFixed(1)} ms. If the service may start a TTL before that, give --ttl-from call.`;
  return matters ? { note, cause: start.cause } : { note: '', cause: start.cause };
}
