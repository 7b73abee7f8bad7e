import type { Guest } from '../../../cluster/testbed/guest.js';
import type { Failure } from '../../failures/failure.js';

/** What a check that is a function is given. */
export interface CheckTarget {
  /** The replica to check, from 1. */
  replica: number;
  guest: Pick<Guest, 'connect' | 'logs' | 'exec'>;
  /** Aborts at the check's time-out, and when the run is interrupted. */
  signal: AbortSignal;
}

/**
 * Checks one replica after recovery. It passes by returning nothing or true. It reports a violation by
 * returning false or a text that says what is wrong, or by throwing an `AssertionError`. Any other
 * error means that it could not run, and makes the verdict `unknown`.
 */
export type ReplicaCheck = (
  target: CheckTarget,
) => boolean | string | void | Promise<boolean | string | void>;

/** What must hold in each replica. Folders and commands are listed by replica. */
export interface InvariantPlan {
  dataFolders: readonly string[];
  digestCommands: readonly string[] | undefined;
  checks: Readonly<Record<string, readonly string[] | ReplicaCheck>>;
}

/** The members of the cluster at the end of a run. */
export interface Members {
  all: readonly number[];
  /** Those that have recovered, and have no file that a fault damaged. */
  sound: readonly number[];
  /** Those that are healthy although a fault damaged one of their files. */
  damaged: readonly number[];
}

/** What one way of looking into the replicas gave. */
export interface Inspection {
  failures: Failure[];
  /** What it left untested, where that leaves the verdict as it is. */
  notes: string[];
}
