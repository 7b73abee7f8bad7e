import type { RunEvents } from '../events/stream.js';
import type { FaultWindow } from '../events/types.js';
import type { Failure } from './failure.js';

/** What happened in a run, besides its history. */
export interface RunOutcome {
  events: RunEvents;
  /** Those of `events`. */
  faults: readonly FaultWindow[];
  /** The findings and doubts that came up while it ran. */
  failures: Failure[];
  startedAt: string;
  /** When the load ended. */
  durationMs: number;
  interrupted: boolean;
  /** The kinds of fault whose time came before the load ended. */
  kindsDue: readonly string[];
  /** How many keys were read at the end. Undefined if the workload has no `finalRead`, or no keys. */
  finalReads: number | undefined;
  /** What broke the run off, if anything did. */
  error?: unknown;
}
