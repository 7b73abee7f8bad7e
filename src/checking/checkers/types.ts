import type { Operation } from '../history/types.js';
import type { ModelOptions } from './options.js';

export type Verdict = 'valid' | 'invalid' | 'unknown';

export interface Violation {
  key?: string;
  /** The anomaly's name, such as `G2-item` or `lost-write`, where the evidence shows which it is. */
  anomaly?: string;
  /** One or two sentences on which promise was broken. */
  message: string;
  /** The few operations that show it, in order of invocation. */
  operations: Operation[];
  /** The one among them that cannot be explained, if there is such a one. */
  culprit?: Operation;
  /** Operations of which each must come before the next, and the last before the first. */
  cycle?: CycleStep[];
}

/** An operation of a cycle, and the edge from it to the next. */
export interface CycleStep {
  operation: Operation;
  /** The kind of edge, such as `ww`, `wr`, `rw` or `realtime`. */
  edge: string;
  /** Why this operation must come before the next, in one sentence. */
  explanation: string;
}

export interface CheckResult {
  verdict: Verdict;
  /** Why the verdict is not `valid`, in one sentence. */
  reason?: string;
  /** Empty unless the verdict is `invalid`. Only the first few. */
  violations: Violation[];
  /** Anomalies that were seen, and that the chosen level permits. They leave the verdict as it is. */
  allowed?: Violation[];
  /** What may make the verdict mean less than it seems, such as a last line that was passed over. */
  warnings?: string[];
  /** How many keys got each verdict, from a checker that goes key by key. */
  keys?: Record<Verdict, number>;
}

/** A checker that runs out of time or memory answers `unknown`. On abort it throws. */
export interface Budget {
  timeMs: number;
  memoryBytes: number;
  signal?: AbortSignal;
}

/** Operations come in order of invocation. One that the model does not take is an input error. */
export type Checker = (
  operations: readonly Operation[],
  budget: Budget,
  options?: ModelOptions,
) => CheckResult | Promise<CheckResult>;
