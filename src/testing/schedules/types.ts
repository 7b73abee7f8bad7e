import { kindNamed, type FaultRequest } from '../../cluster/faults/table.js';
import { TestbedError } from '../../util/errors.js';
import { formatDuration, parseDuration, type Duration } from '../../util/quantities.js';

export const SCHEDULE_VERSION = 1;

export interface Schedule {
  /** Of the run: for its clients, and for the faults that have no seed of their own. */
  seed: number;
  durationMs: number;
  /** In order of `atMs`. */
  steps: ScheduleStep[];
  /** The steps' times count from the first acknowledged write, or from this long without one. */
  warmUpMs?: number;
  /** Ends the load this long after the last step, if that is before `durationMs`. */
  tailMs?: number;
}

export interface ScheduleStep {
  atMs: number;
  /** From when the fault has been applied. Until the load ends, if left out. */
  forMs?: number;
  /** From `atMs` on, the fault waits for this. */
  when?: Trigger;
  /** Heals it before `forMs` is over. */
  until?: Trigger;
  fault: FaultRequest;
}

export const EVENTS = ['leader-change', 'write', 'restart', 'log'] as const;
export type EventName = (typeof EVENTS)[number];

export interface Trigger {
  event: EventName;
  /** Of a `log` event: a regular expression. */
  pattern?: string;
  /** Between the event and what it sets off. */
  delayMs?: number;
  /** Of a `when`: after this long, the fault is applied without the event. */
  withinMs?: number;
}

/** What a schedule has to fit. */
export interface Frame extends Pick<Schedule, 'seed' | 'durationMs'> {
  replicas: number;
  /** The names of the profile's processes and helpers, if it has any. */
  processes?: readonly string[];
  helpers?: readonly string[];
}

const MAX_DURATION_MS = 86_400_000;

/** The length of a run or of a step, in milliseconds. */
export function parseRunDuration(value: Duration): number {
  const milliseconds = parseDuration(value);
  if (milliseconds >= 1 && milliseconds <= MAX_DURATION_MS) return Math.round(milliseconds);
  const hint = `Give from 1ms to ${formatDuration(MAX_DURATION_MS)}.`;
  throw new TestbedError('input', `"${value}" is out of range for a run or its faults.`, hint);
}

/** Damage to a file is done at once, and is never undone. */
export function isLasting({ kind }: FaultRequest): boolean {
  return kindNamed(kind).drawing !== 'never';
}

/** Whether a step's fault stays in force until the load ends. */
export function isOpenEnded({ forMs, until, fault }: ScheduleStep): boolean {
  return forMs === undefined && until === undefined && isLasting(fault);
}

/** When a step ends at the latest, if faults took no time to apply and heal. */
export function dueOf({ atMs, when, forMs, fault }: ScheduleStep): number {
  const waitMs = when === undefined ? 0 : (when.withinMs ?? Infinity) + (when.delayMs ?? 0);
  return atMs + waitMs + (forMs ?? (isLasting(fault) ? Infinity : 0));
}
