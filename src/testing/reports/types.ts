import type { CheckResult, Verdict, Violation } from '../../checking/checkers/types.js';
import type { Operation } from '../../checking/history/types.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import type { Coverage } from './coverage.js';
import type { RunFinding } from '../failures/failure.js';
import type { RunSettings } from '../runs/settings.js';

/** All times are milliseconds since the run began, as in its history. */
export interface RunReport {
  workload: string;
  profile: string;
  /** The profile's parameters that were given a value. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** The options that the run was given, besides its faults. The first release left them out. */
  settings?: Partial<RunSettings>;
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
  coverage: Coverage;
  findings: readonly RunFinding[];
  /** The logs and other evidence, relative to the run's folder. */
  files: readonly string[];
  operations: readonly Operation[];
  faults: readonly FaultWindow[];
  /** In order of time. Each holds until the next. */
  leaders: readonly LeaderSample[];
}

export interface RunViolation extends Violation {
  /** Those that came during or between its operations. */
  faults: string[];
}

export interface FaultWindow {
  /** The position of its step in the schedule, from 0. */
  step?: number;
  /** The event that it waited for, if that came. */
  event?: string;
  /** The replica that `that` stood for, if its target has that word or `all-but-that`. */
  that?: number;
  label: string;
  kind: string;
  /** Guest ids. None if the fault failed. */
  targets: number[];
  /** The named process or helper that it aimed at, if it aimed at one. */
  only?: string;
  /** Whether it was in force before the load ended. */
  applied: boolean;
  /** The leader that it took away from the others, if it did. */
  leader?: number;
  /** When it was asked for. It was in force by `startMs`. */
  triedMs: number;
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
