import { escapeControls } from '../../util/printable.js';

type RunFindingName =
  | 'service-exited'
  | 'restart-failed'
  | 'out-of-memory'
  | 'log-pattern'
  | 'client-failed'
  | 'never-recovered'
  | 'unavailable'
  | 'replica-behind';

/** One thing that went wrong in a run. Its verdict, its report and a hunt's groups derive from these. */
export interface Failure {
  /**
   * - `violation`: the history breaks the model, or a replica breaks an invariant, so the run is `invalid`.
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
  /** What the process said of its failure, without times, addresses and other parts that vary. */
  said?: string;
  /** Of an exit, where the guest knows it: the status, or else the signal, such as `SIGSEGV`. */
  status?: number;
  signal?: string;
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
const MAX_EVIDENCE_LINE = 400;

/** A violation that was seen in a replica. `subject` tells it from others of its name, as a check's name does. */
export function violation(facts: Omit<Failure, 'type' | 'signature'>, subject?: string): Failure {
  const signature = subject === undefined ? facts.name : `${facts.name} ${subject}`;
  return { type: 'violation', signature, ...facts };
}

/** With the text that came from a guest cut short, and safe to print. */
export function printable(failure: Failure): Failure {
  return {
    ...failure,
    signature: escapeControls(failure.signature),
    message: escapeControls(failure.message),
    said: failure.said && escapeControls(failure.said),
    evidence: failure.evidence.map((line) => escapeControls(line.slice(0, MAX_EVIDENCE_LINE))),
  };
}

export function finding(facts: RunFinding): Failure {
  const { name, process, pattern, said } = facts;
  const signature =
    said === undefined
      ? coarseSignature(facts)
      : `${[name, process, pattern].filter(Boolean).join(' ')}: ${said}`;
  return { type: 'finding', signature, ...facts };
}

/** For a finding without `said`, as all are that earlier releases stored. */
function coarseSignature({
  name,
  process,
  pattern,
  evidence,
}: Omit<Failure, 'type' | 'signature'>): string {
  const line = (evidence[0] ?? '').replace(/\w*\d\w*/g, '#').slice(0, MAX_SIGNATURE_LINE);
  return [name, process, pattern && `${pattern}: ${line}`].filter(Boolean).join(' ');
}

/** Whether `seen` is the failure `sought` again. If that one said nothing, `seen` may say anything. */
export function isSameFailure(sought: Failure, seen: Failure): boolean {
  if (sought.signature === seen.signature) return true;
  return seen.type === 'finding' && sought.signature === coarseSignature(seen);
}

export function doubt(name: string, message: string): Failure {
  return { type: 'doubt', name, signature: name, message, evidence: [] };
}

export function ofType(type: Failure['type'], failures: readonly Failure[]): Failure[] {
  return failures.filter((failure) => failure.type === type);
}

export function toRunFinding(failure: Failure): RunFinding {
  const facts = Object.entries(failure).filter(
    ([key, value]) => value !== undefined && !['type', 'signature', 'fromMs'].includes(key),
  );
  return Object.fromEntries(facts) as object as RunFinding;
}

export function toRunFailure({ signature, type, name, message }: Failure): RunFailure {
  return { id: signature, type: type === 'violation' ? type : 'finding', name, message };
}
