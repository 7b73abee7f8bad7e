import { formatViolation } from '../../checking/checkers/format.js';
import type { CheckResult, Verdict, Violation } from '../../checking/checkers/types.js';
import { formatSeconds } from '../../util/format.js';
import { escapeControls } from '../../util/printable.js';
import type { FaultWindow } from '../events/types.js';
import { printable, type Failure } from './failure.js';

/** What a violation has instead of operations when it was seen in a replica, and not in the history. */
type SeenInReplica = Omit<Failure, 'type' | 'name' | 'message'>;

export interface RunViolation extends Violation, Partial<SeenInReplica> {
  /** Those that came during or between its operations. Without operations, those before it was seen. */
  faults: string[];
}

/** The checker's result, with the violations that were seen in the replicas too. */
export interface RunCheck extends CheckResult {
  violations: RunViolation[];
  /** The verdict on the history alone, where there are such violations. */
  historyVerdict?: Verdict;
}

const MAX_NAMED = 3;
/** Which of these an old value is called depends on what the clients happened to do next. */
const OLD_VALUE = ['lost-write', 'stale-read', 'conflicting-reads'];

export function violationsOf(check: CheckResult): Failure[] {
  const { verdict, violations } = check;
  if (verdict !== 'invalid' || violations.length > 0) return violations.map(toFailure);
  return [toFailure(unexplained(check))];
}

/** Joins the violations of the history and those in `seen`, and adds their faults to each. */
export function joinViolations(
  check: CheckResult,
  seen: readonly Failure[],
  faults: readonly FaultWindow[],
): RunCheck {
  const violations = check.violations.map((violation) => withFaults(violation, faults));
  const [first] = seen;
  if (first === undefined) return { ...check, violations };
  const isInvalid = check.verdict === 'invalid';
  if (isInvalid && violations.length === 0) violations.push({ ...unexplained(check), faults: [] });
  return {
    ...check,
    verdict: 'invalid',
    reason: isInvalid ? check.reason : escapeControls(first.message),
    violations: [...violations, ...seen.map((failure) => toViolation(failure, faults))],
    historyVerdict: check.verdict,
  };
}

/** Whether the checker found it. What a run sees in a replica has evidence, or names that replica. */
export function isOfHistory({ type, evidence, replica }: Failure): boolean {
  return type === 'violation' && evidence.length === 0 && replica === undefined;
}

/** The lines of evidence of a violation that was seen in a replica. Others have none. */
export function evidenceOf(violation: Violation): string[] {
  return wasSeenInReplica(violation) ? violation.evidence : [];
}

/** A violation as lines for a terminal, with its operations or its evidence. */
export function formatRunViolation(violation: Violation): string[] {
  const evidence = evidenceOf(violation).map((line) => `  ${escapeControls(line)}`);
  return [...formatViolation(violation), ...evidence];
}

function wasSeenInReplica(violation: Violation): violation is RunViolation & SeenInReplica {
  const { signature, evidence } = violation as RunViolation;
  return typeof signature === 'string' && Array.isArray(evidence);
}

/** A checker of the user's may give the verdict `invalid` without any violation. */
function unexplained({ reason }: CheckResult): Violation {
  return { message: reason ?? 'The history is invalid.', operations: [] };
}

function toViolation(failure: Failure, faults: readonly FaultWindow[]): RunViolation {
  const { name, message, timeMs = Infinity } = printable(failure);
  const before = faults.filter(({ applied, triedMs }) => applied && triedMs <= timeMs);
  return {
    anomaly: name,
    message,
    operations: [],
    faults: before.map(({ label }) => label),
    ...(without(printable(failure), ['type', 'name']) as SeenInReplica),
  };
}

function without(facts: object, keys: readonly string[]): object {
  return Object.fromEntries(
    Object.entries(facts).filter(([key, value]) => value !== undefined && !keys.includes(key)),
  );
}

function toFailure(violation: Violation): Failure {
  const { anomaly, message, operations, culprit } = violation;
  const name = anomaly ?? 'violation';
  if (wasSeenInReplica(violation)) {
    const seen = without(violation, ['anomaly', 'operations', 'faults']) as SeenInReplica;
    return { ...seen, type: 'violation', name, message };
  }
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
function withFaults(violation: Violation, faults: readonly FaultWindow[]): RunViolation {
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
