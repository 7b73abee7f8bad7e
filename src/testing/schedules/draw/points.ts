// How a hunt hands the crash points that its runs have seen to the draw of the next run.
import type { DrawnPoint } from '../../../cluster/faults/drawing.js';

/** A crash point that a run has seen, in the form in which it is to be tried now. */
export interface WalkedPoint extends Pick<DrawnPoint, 'at' | 'during' | 'nth' | 'after'> {
  file: string;
  /** The action that leads to it. */
  action?: string;
}

/** What the service is doing when a fault waits for its point. An `operation` is one of its actions. */
export type Activity = 'load' | 'operation' | NonNullable<DrawnPoint['during']>;

/** Gives the point whose turn it is, if any has been seen during that activity, that often in one run. */
export type NextPoint = (activity: Activity, leastCount?: number) => WalkedPoint | undefined;
