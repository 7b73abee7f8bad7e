import type { CheckResult, Verdict } from '../../checking/checkers/types.js';
import type { Operation } from '../../checking/history/types.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import type { Coverage } from './coverage.js';
import type { RunFinding } from '../failures/failure.js';
import type { FaultWindow, LeaderSample } from '../events/types.js';

/** All times are milliseconds since the run began, as in its history. */
export interface RunReport {
  workload: string;
  profile: string;
  /** The profile's parameters that were given a value. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** The options that the run was given, besides its faults. The first release left them out. */
  settings?: object;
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
