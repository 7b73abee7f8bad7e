import { shortText } from '../../util/printable.js';
import type { CheckResult } from '../../checking/checkers/types.js';
import { groupBy, minBy } from '../../util/collections.js';
import type { Operation } from '../../checking/history/types.js';
import { hadEffect, type EffectOf } from '../reports/coverage.js';
import type { RunOutcome } from '../runs/execute.js';

const MIN_SUCCESSES = 10;
const MIN_SUCCESS_SHARE = 0.05;
/** A kind of operation that never succeeded in this many tries has not been tested. */
const MIN_TRIES = 20;
const STALL_MS = 20_000;
const UNDECIDED = 'The checker could not decide.';
const INTERRUPTED = 'The run was interrupted before it had finished.';

type Outcome = Pick<
  RunOutcome,
  'durationMs' | 'interrupted' | 'faults' | 'kindsDue' | 'finalReads' | 'reasons'
>;

/** A violation stands however the run went. Finding none counts only if the run was a real test. */
export function verdictOf(
  check: CheckResult,
  operations: readonly Operation[],
  outcome: Outcome,
  effectOf: EffectOf,
): Pick<CheckResult, 'verdict' | 'reason'> {
  if (check.verdict === 'invalid') return { verdict: 'invalid', reason: check.reason };
  const load = operations.filter(({ invokeTime = 0 }) => invokeTime <= outcome.durationMs);
  const reasons = [
    outcome.interrupted && INTERRUPTED,
    ...outcome.reasons,
    ...kindsNotApplied(outcome),
    tooLittleSuccess(load, effectOf) ??
      (check.verdict === 'unknown'
        ? (check.reason ?? UNDECIDED)
        : nothingReadBack(operations, outcome, effectOf)),
  ].filter((reason) => typeof reason === 'string');
  if (reasons.length > 0) return { verdict: 'unknown', reason: reasons.join(' ') };
  const stall = lastingStall(load);
  return { verdict: 'valid', reason: stall && `No violation was found, but ${stall}` };
}

function kindsNotApplied({ faults, kindsDue }: Outcome): string[] {
  const missed = kindsDue.filter(
    (kind) => !faults.some((each) => each.kind === kind && each.applied),
  );
  const sentence = (what: string, error: string | undefined): string => {
    const cause = error === undefined ? '' : ` The first failed: ${shortText(error)}`;
    return `No ${what} was applied while the clients ran.${cause}`;
  };
  if (missed.length === 0) return [];
  if (missed.length === kindsDue.length) return [sentence('fault', faults[0]?.error)];
  return missed.map((kind) => sentence(kind, faults.find((each) => each.kind === kind)?.error));
}

function tooLittleSuccess(load: readonly Operation[], effectOf: EffectOf): string | undefined {
  const ok = load.filter(isOk).length;
  if (ok < Math.max(MIN_SUCCESSES, MIN_SUCCESS_SHARE * load.length)) {
    return `Only ${ok} of ${load.length} operations succeeded.${commonestError(load)}`;
  }
  for (const [f, own] of groupBy(load, ({ f }) => f)) {
    if (own.length < MIN_TRIES || own.some((each) => hadEffect(effectOf(each)))) continue;
    return `No ${shortText(f)} succeeded in ${own.length} tries.${commonestError(own)}`;
  }
  return undefined;
}

/** State must have changed once a fault was in force, and a later read must have looked at it. */
function nothingReadBack(
  operations: readonly Operation[],
  { faults, finalReads }: Outcome,
  effectOf: EffectOf,
): string | undefined {
  const applied = faults.filter((fault) => fault.applied);
  const since = applied.length === 0 ? '' : ' after the first fault';
  const later = operations.filter(({ invokeTime = 0 }) => invokeTime >= (applied[0]?.startMs ?? 0));
  /** When the first change of each key was acknowledged. */
  const changedAt = new Map<string | undefined, number>();
  let anyChangedAt = Infinity;
  let lastReadMs: number | undefined;
  for (const operation of later) {
    const { key, invokeIndex, completeIndex = Infinity, invokeTime = 0 } = operation;
    const { changed, read } = effectOf(operation);
    const first = changedAt.get(key) ?? Infinity;
    // A read without a key, such as a scan, looks at every key.
    if (read && (key === undefined ? anyChangedAt : first) < invokeIndex) lastReadMs = invokeTime;
    if (!changed) continue;
    changedAt.set(key, Math.min(first, completeIndex));
    anyChangedAt = Math.min(anyChangedAt, completeIndex);
  }
  if (changedAt.size === 0) {
    const tried = later.filter((each) => !effectOf(each).read);
    return `No operation changed any state${since}.${commonestError(tried)}`;
  }
  if (lastReadMs === undefined) return `Nothing that was changed${since} was read back.`;
  if (finalReads === undefined && applied.some(({ endMs }) => endMs > lastReadMs)) {
    return 'Nothing was read back after the last fault, and the workload makes no final reads.';
  }
  return undefined;
}

/** A service that stops taking writes for good breaks no promise of safety, but its owner cares. */
export function lastingStall(
  load: readonly Operation[],
  timeBetween = (fromMs: number, toMs: number): number => toMs - fromMs,
): string | undefined {
  const lengthOf = (tail: readonly Operation[]): number =>
    timeBetween(tail[0]?.invokeTime ?? 0, tail.at(-1)?.invokeTime ?? 0);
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
  return `no ${shortText(first.f)} succeeded from ${since} on.${commonestError(stalled)}`;
}

/** Or the commonest answer, where the service answered with a refusal. */
function commonestError(operations: readonly Operation[]): string {
  const errors = operations.flatMap(({ error, output }) => {
    const { result } = Object(output) as { result?: unknown };
    return error ?? (typeof result === 'string' && result !== 'ok' ? result : []);
  });
  const [error] = minBy([...groupBy(errors, String).values()], ({ length }) => -length) ?? [];
  return error === undefined ? '' : ` The commonest error was "${shortText(error)}".`;
}

function isOk({ outcome }: Operation): boolean {
  return outcome === 'ok';
}
