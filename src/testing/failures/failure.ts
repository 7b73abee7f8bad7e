type RunFindingName =
  'service-exited' | 'restart-failed' | 'log-pattern' | 'never-recovered' | 'replica-behind';

/** One thing that went wrong in a run. Its verdict, its report and a hunt's groups derive from these. */
export interface Failure {
  /**
   * - `violation`: the history breaks the model, so the run is `invalid`.
   * - `finding`: a bug of the service that is no violation of safety. It leaves the verdict as it is.
   * - `doubt`: the run was not a full test, so it is `unknown` unless it has a violation.
   */
  type: 'violation' | 'finding' | 'doubt';
  name: string;
  /** The same for failures that look alike. Hunts store it, so it must not change. */
  signature: string;
  /** One or two sentences. */
  message: string;
  /** Lines that show it, such as those of a log. */
  evidence: string[];
  /** 0 is the control guest, where helpers run. */
  replica?: number;
  /** The named process or helper, where it is about one. */
  process?: string;
  /** When its evidence begins, in milliseconds since the load began. */
  fromMs?: number;
  /** When it was seen, in milliseconds since the load began. */
  timeMs?: number;
  /** Of a `log-pattern`: the pattern's name. */
  pattern?: string;
  /** The log that has more, relative to the run's folder. */
  log?: string;
}

/** A finding, as a run's result gives it. */
export interface RunFinding extends Omit<Failure, 'type' | 'signature' | 'fromMs'> {
  name: RunFindingName;
}

/** A violation or a finding, as a hunt's result gives it. */
export interface RunFailure extends Pick<Failure, 'name' | 'message'> {
  /** The same for failures that look alike. */
  id: string;
  type: 'violation' | 'finding';
}

const MAX_SIGNATURE_LINE = 160;

export function finding(facts: RunFinding): Failure {
  const { name, process, pattern, evidence } = facts;
  // Two panics are two bugs, but the times, addresses and counts in one differ from run to run.
  const line = (evidence[0] ?? '').replace(/\w*\d\w*/g, '#').slice(0, MAX_SIGNATURE_LINE);
  const signature = [name, process, pattern && `${pattern}: ${line}`].filter(Boolean).join(' ');
  return { type: 'finding', signature, ...facts };
}

export function doubt(name: string, message: string): Failure {
  return { type: 'doubt', name, signature: name, message, evidence: [] };
}

export function ofType(type: Failure['type'], failures: readonly Failure[]): Failure[] {
  return failures.filter((failure) => failure.type === type);
}

export function toRunFinding(failure: Failure): RunFinding {
  const { name, message, replica, process, timeMs, pattern, evidence, log } = failure;
  const facts = Object.entries({ name, message, replica, process, timeMs, pattern, evidence, log });
  return Object.fromEntries(
    facts.filter(([, value]) => value !== undefined),
  ) as object as RunFinding;
}

export function toRunFailure({ signature, type, name, message }: Failure): RunFailure {
  return { id: signature, type: type === 'violation' ? type : 'finding', name, message };
}
