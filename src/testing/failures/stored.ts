import type { Violation } from '../../checking/checkers/types.js';
import type { RunFinding } from './failure.js';
import type { SavedRun } from '../hunts/saved-run.js';

/** One way in which a run failed. */
export interface RunFailure {
  /** The same for failures that look alike. */
  id: string;
  type: 'violation' | 'finding';
  /** The anomaly's or the finding's. */
  name: string;
  message: string;
}

/** Where a failure showed. Times count from the start of the load. */
export interface Sighting extends RunFailure {
  /** The span of the operations that prove a violation. A finding has no beginning. */
  fromMs: number;
  /** Infinite if all that is known is that it had happened by the end. */
  seenMs: number;
  replica?: number;
}

/** Causes before their effects: a service that cannot restart also keeps a cluster from recovering. */
const FINDING_ORDER = ['restart-failed', 'service-exited', 'log-pattern', 'never-recovered'];
/** Which of these an old value is called depends on what the clients happened to do next. */
const OLD_VALUE = ['lost-write', 'stale-read', 'conflicting-reads'];
const MAX_SIGNATURE = 160;

/** Each way in which a run failed, at its earliest. The first is the one that it is known by. */
export function failuresOf({ check, findings }: Pick<SavedRun, 'check' | 'findings'>): Sighting[] {
  const rank = ({ type, name }: RunFailure): number => {
    if (type === 'violation') return name.startsWith('lost-') ? 0 : name === 'violation' ? 2 : 1;
    return 3 + (FINDING_ORDER.includes(name) ? FINDING_ORDER.indexOf(name) : FINDING_ORDER.length);
  };
  const all = [...check.violations.map(fromViolation), ...findings.map(fromFinding)];
  // A checker of the user's may give a verdict and nothing to show for it.
  if (check.verdict === 'invalid' && check.violations.length === 0)
    all.push(fromViolation({ message: check.reason ?? 'The history is invalid.', operations: [] }));
  all.sort((a, b) => rank(a) - rank(b) || a.seenMs - b.seenMs || 0);
  return all.filter(
    ({ id, name }, index) =>
      all.findIndex((other) => other.id === id && other.name === name) === index,
  );
}

export function withoutPlace({ id, type, name, message }: RunFailure): RunFailure {
  return { id, type, name, message };
}

function fromViolation({ anomaly, message, operations, culprit }: Violation): Sighting {
  const name = anomaly ?? 'violation';
  const ends = (culprit ? [culprit] : operations).map(
    ({ invokeTime = Infinity, completeTime = invokeTime }) => completeTime,
  );
  const starts = operations.map(({ invokeTime = 0 }) => invokeTime);
  const [fromMs, seenMs] =
    ends.length === 0 ? [0, Infinity] : [Math.min(...starts), Math.max(...ends)];
  const id = OLD_VALUE.includes(name) ? 'lost-write or stale-read' : name;
  return { id, type: 'violation', name, message, fromMs, seenMs };
}

function fromFinding(finding: RunFinding): Sighting {
  const { name, message, process, pattern, evidence, replica, timeMs } = finding;
  // Two panics are two bugs, but the times, addresses and counts in one differ from run to run.
  const line = (evidence[0] ?? '').replace(/\w*\d\w*/g, '#').slice(0, MAX_SIGNATURE);
  const id = [name, process, pattern && `${pattern}: ${line}`].filter(Boolean).join(' ');
  return { id, type: 'finding', name, message, fromMs: 0, seenMs: timeMs ?? Infinity, replica };
}
