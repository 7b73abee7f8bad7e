import type { CheckResult, Violation } from '../../checking/checkers/types.js';
import { formatSeconds } from '../../util/format.js';
import type { FaultWindow } from '../events/types.js';
import type { Failure } from './failure.js';

export interface RunViolation extends Violation {
  /** Those that came during or between its operations. */
  faults: string[];
}

const MAX_NAMED = 3;
/** Which of these an old value is called depends on what the clients happened to do next. */
const OLD_VALUE = ['lost-write', 'stale-read', 'conflicting-reads'];

export function violationsOf({ verdict, reason, violations }: CheckResult): Failure[] {
  if (verdict !== 'invalid' || violations.length > 0) return violations.map(toFailure);
  // A checker of the user's may give this verdict without any violation.
  return [toFailure({ message: reason ?? 'The history is invalid.', operations: [] })];
}

function toFailure({ anomaly, message, operations, culprit }: Violation): Failure {
  const name = anomaly ?? 'violation';
  const signature = OLD_VALUE.includes(name) ? 'lost-write or stale-read' : name;
  const failure: Failure = { type: 'violation', name, signature, message, evidence: [] };
  const starts = operations.map(({ invokeTime = 0 }) => invokeTime);
  const ends = (culprit ? [culprit] : operations).map(
    ({ invokeTime = Infinity, completeTime = invokeTime }) => completeTime,
  );
  if (ends.length === 0) return failure;
  return {
    ...failure,
    fromMs: starts.reduce((least, each) => Math.min(least, each), Infinity),
    timeMs: ends.reduce((most, each) => Math.max(most, each)),
  };
}

/** Adds the faults that lay between a violation's operations, to its fields and to its message. */
export function withFaults(violation: Violation, faults: readonly FaultWindow[]): RunViolation {
  let from = Infinity;
  let to = -Infinity;
  for (const { invokeTime, completeTime = invokeTime } of violation.operations) {
    from = Math.min(from, invokeTime ?? from);
    to = Math.max(to, completeTime ?? to);
  }
  // A fault takes effect at some moment while it is being applied.
  const between = faults.filter(
    ({ targets, triedMs, endMs }) => targets.length > 0 && triedMs <= to && endMs >= from,
  );
  if (between.length === 0) return { ...violation, faults: [] };
  const named = between
    .slice(0, MAX_NAMED)
    .map(
      ({ label, startMs, endMs }) =>
        `${label} (${formatSeconds(startMs)} to ${formatSeconds(endMs)})`,
    );
  if (between.length > named.length) named.push(`${between.length - named.length} more`);
  const subject = between.length === 1 ? 'A fault' : 'Faults';
  const when =
    violation.operations.length === 1
      ? 'during this operation'
      : 'during or between these operations';
  return {
    ...violation,
    message: `${violation.message} ${subject} came ${when}: ${named.join('; ')}.`,
    faults: between.map(({ label }) => label),
  };
}
