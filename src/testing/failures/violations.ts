import type { Violation } from '../../checking/checkers/types.js';
import { formatSeconds } from '../../util/format.js';
import type { FaultWindow, RunViolation } from '../reports/types.js';

const MAX_NAMED = 3;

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
