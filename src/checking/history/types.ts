export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

/**
 * - `ok`: the service answered, and the completion's value is its answer.
 * - `fail`: the operation certainly had no effect and never will. It tells the checker nothing.
 * - `unknown`: it may take effect at any time after its invocation, or never. A time-out is this.
 */
export type Outcome = 'ok' | 'fail' | 'unknown';

/**
 * One line of a history. Events are in real-time order: record an invocation before the request is
 * sent, and its completion after the answer has come. The `f`, `key` and `value` that each model
 * takes are in docs/models.md.
 */
export interface HistoryEvent {
  /** The client. It has one operation open at a time, and may go on after any outcome. */
  process: number;
  type: 'invoke' | Outcome;
  /** The kind of operation, such as `read`. A completion repeats its invocation's. */
  f: string;
  /** What is operated on. Keys are checked independently. Only the invocation's counts. */
  key?: string;
  /** The argument in an invocation, and the answer in an `ok` completion. */
  value?: Json;
  /** Milliseconds since the run began, with a fraction, by the host's monotonic clock. */
  time?: number;
  /** The replica that was asked. */
  replica?: number;
  /** Why the operation failed, or why its outcome is unknown. */
  error?: string;
}

/** An invocation paired with its completion. One that never completed is `unknown`. */
export interface Operation {
  process: number;
  f: string;
  key?: string;
  outcome: Outcome;
  /** The invocation's value. */
  input?: Json;
  /** The completion's value. */
  output?: Json;
  /** The invocation's position among the history's events, from 0. These define real-time order. */
  invokeIndex: number;
  /** The completion's position, if there was a completion. */
  completeIndex?: number;
  invokeTime?: number;
  completeTime?: number;
  replica?: number;
  error?: string;
}
