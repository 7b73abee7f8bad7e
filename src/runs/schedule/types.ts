import { kindNamed, type FaultRequest } from '../../faults/table.js';
import { TestbedError } from '../../host/errors.js';
import { formatDuration, parseDuration, type Duration } from '../../host/quantities.js';

export const SCHEDULE_VERSION = 1;

export interface Schedule {
  /** Of the run: for its clients, and for the faults that have no seed of their own. */
  seed: number;
  durationMs: number;
  /** In order of `atMs`. */
  steps: ScheduleStep[];
}

export interface ScheduleStep {
  atMs: number;
  /** From when the fault has been applied. Until the load ends, if left out. */
  forMs?: number;
  fault: FaultRequest;
}

/** What a schedule has to fit. */
export interface Frame extends Omit<Schedule, 'steps'> {
  replicas: number;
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
