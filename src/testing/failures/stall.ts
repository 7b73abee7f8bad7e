import type { Operation } from '../../checking/history/types.js';
import { groupBy, minBy } from '../../util/collections.js';
import { shortText } from '../../util/printable.js';
import { excusedFromRecovery } from './excuses.js';
import { finding, type Failure } from './failure.js';
import type { RunOutcome } from './outcome.js';

/** A kind of operation has stalled if it failed this often and this long, up to the end. */
const STALL = { tries: 20, milliseconds: 20_000 };
/** The effects of a fault go on for about this long after its heal. */
export const SETTLING_MS = 3000;

type Period = [fromMs: number, toMs: number];

/** A fault excuses the failures during it and just after, so only the others count. */
export function findStall(
  operations: readonly Operation[],
  { faults, durationMs }: RunOutcome,
  replicas: number,
): Failure[] {
  const damaged = excusedFromRecovery(faults, replicas, faults.at(-1)?.members);
  if (damaged.length === replicas) return [];
  const excused = faults.map(({ triedMs, endMs }): Period => [triedMs, endMs + SETTLING_MS]);
  const isFreeOfFaults = (timeMs: number): boolean =>
    timeMs <= durationMs && !excused.some(([from, to]) => from <= timeMs && timeMs <= to);
  // A final read that succeeded shows a recovery too, however late.
  const counted = operations.filter(
    (each) =>
      isOk(each) || (isFreeOfFaults(each.invokeTime ?? 0) && !damaged.includes(each.replica ?? 0)),
  );
  // A kind of operation that never worked has not failed to recover.
  const worked = new Set(counted.filter(isOk).map(({ f }) => f));
  const stall = describeStall(
    counted.filter(({ f }) => worked.has(f)),
    excused,
  );
  if (stall === undefined) return [];
  const message = `Even with no fault in force, ${stall}`;
  return [finding({ name: 'never-recovered', message, evidence: [] })];
}

/** Describes the kind of operation that stopped succeeding for longest, if any did. */
export function describeStall(
  load: readonly Operation[],
  excused: readonly Period[] = [],
): string | undefined {
  const lengthOf = (tail: readonly Operation[]): number =>
    timeOutside(excused, [tail[0]?.invokeTime ?? 0, tail.at(-1)?.invokeTime ?? 0]);
  const tails = [...groupBy(load, ({ f }) => f).values()].map((own) =>
    own.slice(own.findLastIndex(isOk) + 1),
  );
  const stalled = minBy(
    tails.filter((tail) => tail.length >= STALL.tries && lengthOf(tail) >= STALL.milliseconds),
    (tail) => -lengthOf(tail),
  );
  const [first] = stalled ?? [];
  if (stalled === undefined || first === undefined) return undefined;
  const since = `${Math.round((first.invokeTime ?? 0) / 1000)} s`;
  return `no ${shortText(first.f)} succeeded from ${since} on.${commonestError(stalled)}`;
}

/** A sentence with the commonest error, where an answer that is a refusal counts as one. */
export function commonestError(operations: readonly Operation[]): string {
  const errors = operations.flatMap(({ error, output }) => {
    const { result } = Object(output) as { result?: unknown };
    return error ?? (typeof result === 'string' && result !== 'ok' ? result : []);
  });
  const [error] = minBy([...groupBy(errors, String).values()], ({ length }) => -length) ?? [];
  return error === undefined ? '' : ` The commonest error was "${shortText(error)}".`;
}

/** How much of a period lies in none of `others`, which are in order of their starts. */
function timeOutside(others: readonly Period[], [fromMs, toMs]: Period): number {
  let outside = 0;
  let reached = fromMs;
  for (const [start, end] of others) {
    outside += Math.max(0, Math.min(start, toMs) - reached);
    reached = Math.max(reached, end);
  }
  return outside + Math.max(0, toMs - reached);
}

function isOk({ outcome }: Operation): boolean {
  return outcome === 'ok';
}
