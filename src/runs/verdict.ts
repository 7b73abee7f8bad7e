import { printable } from '../checkers/describe.js';
import type { CheckResult } from '../checkers/types.js';
import { groupBy, minBy } from '../checkers/values.js';
import type { RunOutcome } from './execute.js';
import type { Operation } from '../history/types.js';

const MIN_SUCCESSES = 10;
const MIN_SUCCESS_SHARE = 0.05;
/** A kind of operation that never succeeded in this many tries has not been tested. */
const MIN_TRIES = 20;
const STALL_MS = 20_000;

/** A violation stands however the run went. Finding none counts only if the run was a real test. */
export function verdictOf(
  check: CheckResult,
  operations: readonly Operation[],
  outcome: Pick<RunOutcome, 'durationMs' | 'faults' | 'faultsApplied' | 'reasons'>,
  faultsAsked: boolean,
): Pick<CheckResult, 'verdict' | 'reason'> {
  if (check.verdict === 'invalid') return { verdict: 'invalid', reason: check.reason };
  const load = operations.filter(({ invokeTime = 0 }) => invokeTime <= outcome.durationMs);
  const reasons = [
    ...outcome.reasons,
    faultsAsked && outcome.faultsApplied === 0 && noFaultApplied(outcome.faults[0]?.error),
    tooLittleSuccess(load) ?? (check.verdict === 'unknown' && (check.reason ?? UNDECIDED)),
  ].filter((reason) => typeof reason === 'string');
  if (reasons.length > 0) return { verdict: 'unknown', reason: reasons.join(' ') };
  return { verdict: 'valid', reason: lastingStall(load) };
}

const UNDECIDED = 'The checker could not decide.';

function noFaultApplied(error: string | undefined): string {
  const cause = error === undefined ? '' : ` The first failed: ${printable(error)}`;
  return `No fault was applied while the clients ran.${cause}`;
}

function tooLittleSuccess(load: readonly Operation[]): string | undefined {
  const ok = load.filter(isOk).length;
  if (ok < Math.max(MIN_SUCCESSES, MIN_SUCCESS_SHARE * load.length)) {
    return `Only ${ok} of ${load.length} operations succeeded.${commonestError(load)}`;
  }
  for (const [f, own] of groupBy(load, ({ f }) => f)) {
    if (own.length < MIN_TRIES || own.some(isOk)) continue;
    return `No ${printable(f)} succeeded in ${own.length} tries.${commonestError(own)}`;
  }
  return undefined;
}

/** A service that stops taking writes for good breaks no promise of safety, but its owner cares. */
function lastingStall(load: readonly Operation[]): string | undefined {
  const tails = [...groupBy(load, ({ f }) => f).values()].map((own) =>
    own.slice(own.findLastIndex(isOk) + 1),
  );
  const stalled = minBy(
    tails.filter((tail) => tail.length >= MIN_TRIES && lengthOf(tail) >= STALL_MS),
    (tail) => -lengthOf(tail),
  );
  const [first] = stalled ?? [];
  if (stalled === undefined || first === undefined) return undefined;
  const since = `${Math.round((first.invokeTime ?? 0) / 1000)} s`;
  return `No violation was found, but no ${printable(first.f)} succeeded from ${since} on.${commonestError(stalled)}`;
}

function lengthOf(operations: readonly Operation[]): number {
  return (operations.at(-1)?.invokeTime ?? 0) - (operations[0]?.invokeTime ?? 0);
}

function commonestError(operations: readonly Operation[]): string {
  const errors = operations.flatMap(({ error }) => error ?? []);
  const [error] = minBy([...groupBy(errors, String).values()], ({ length }) => -length) ?? [];
  return error === undefined ? '' : ` The commonest error was "${printable(error)}".`;
}

function isOk({ outcome }: Operation): boolean {
  return outcome === 'ok';
}
