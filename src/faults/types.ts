import type { LinkEffect, LinkRule } from '../network/rules.js';
import type { FaultKind } from './request.js';

export type Shape = 'halves' | 'bridge' | 'ring';

export type NetworkEffect =
  | { kind: 'partition'; groups: number[][]; shape?: Shape; oneWay: boolean }
  | (Exclude<LinkEffect, { kind: 'drop' }> & { to?: number[] });

export type GuestEffect =
  | { kind: 'power-off' | 'pause' | 'pause-process' | 'disk-full' | 'crash' | 'isolate' }
  | { kind: 'disk-slow'; iops: number }
  | { kind: 'disk-error'; writes: boolean }
  | { kind: 'clock'; offsetMs: number };

/** Done once, and never undone. */
export type FileEffect =
  | { kind: 'file-corrupt'; path: string; offset?: number }
  | { kind: 'file-truncate'; path: string; bytes: number };

export type Effect = NetworkEffect | GuestEffect | FileEffect;

/** A request with its targets and values worked out. */
export interface PlannedFault {
  effect: Effect;
  targets: number[];
  /** Only a network effect has any. */
  links: LinkRule[];
  seed: number;
  durationMs?: number;
}

/** A fault in force, as it is stored. */
export interface FaultRecord extends Omit<PlannedFault, 'durationMs'> {
  id: number;
  /** Milliseconds since the epoch. */
  since: number;
  until?: number;
}

/** A fault, as users see it. */
export interface Fault {
  id: number;
  kind: FaultKind;
  /** In the words of the command line, such as `delay 2 100ms`. */
  description: string;
  /** Guest ids, with 0 for the control guest. */
  targets: number[];
  /** Gives the same random choices again. */
  seed: number;
  /** ISO 8601. */
  since: string;
  until?: string;
}
