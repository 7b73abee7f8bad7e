import type { CheckResult, Verdict } from '../../checkers/types.js';
import type { Operation } from '../../history/types.js';

/** All times are milliseconds since the run began, as in its history. */
export interface RunReport {
  workload: string;
  profile: string;
  replicas: number;
  clients: number;
  seed: number;
  /** ISO 8601. */
  startedAt: string;
  durationMs: number;
  interrupted: boolean;
  /** The run's verdict, which can be `unknown` although the checker found the history valid. */
  verdict: Verdict;
  reason?: string;
  check: CheckResult;
  operations: readonly Operation[];
  faults: readonly FaultWindow[];
  /** In order of time. Each holds until the next. */
  leaders: readonly LeaderSample[];
}

export interface FaultWindow {
  label: string;
  startMs: number;
  endMs: number;
  /** Why the fault was not applied, or could not be undone. */
  error?: string;
}

export interface LeaderSample {
  timeMs: number;
  /** The replicas that claimed to lead: none, one, or several. */
  leaders: number[];
}
