import type { Operation } from '../history/types.js';

export type Verdict = 'valid' | 'invalid' | 'unknown';

export interface Violation {
  key?: string;
  /** One or two sentences on which promise was broken. */
  message: string;
  /** The few operations that show it, in order of invocation. */
  operations: Operation[];
  /** The one among them that cannot be explained, if there is such a one. */
  culprit?: Operation;
}

export interface CheckResult {
  verdict: Verdict;
  /** Why the verdict is not `valid`, in one sentence. */
  reason?: string;
  /** Empty unless the verdict is `invalid`. At most one for each key, and only the first few. */
  violations: Violation[];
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
) => CheckResult | Promise<CheckResult>;
