import { discardsData } from '../../cluster/faults/crash-points/point.js';
import type { ClusterShape } from '../../cluster/faults/drawing.js';
import { kindNamed, traitsOf, type FaultRequest } from '../../cluster/faults/table.js';
import { inputError } from '../../util/errors.js';
import { formatDuration, parseDuration, type Duration } from '../../util/quantities.js';
import { crashPointOf } from './crash-points.js';

export const SCHEDULE_VERSION = 1;

export interface Schedule {
  /** Of the run: for its clients, and for the faults that have no seed of their own. */
  seed: number;
  durationMs: number;
  /** In order of `atMs`. */
  steps: ScheduleStep[];
  /** The steps' times count from the first acknowledged write, or from this long without one. */
  warmUpMs?: number;
  /** After this long, a step begins only if it overlaps one that has begun. The rest are left out. */
  cutoffMs?: number;
  /** Ends the load this long after the last step, if that is before `durationMs`. */
  tailMs?: number;
}

export interface ScheduleStep {
  atMs: number;
  /** From when the fault has been applied, or has landed at its crash point. Until the load ends, if left out. */
  forMs?: number;
  /** From `atMs` on, the fault waits for this. */
  when?: Trigger;
  /** Heals it before `forMs` is over. */
  until?: Trigger;
  fault: FaultRequest;
}

export const EVENTS = ['leader-change', 'write', 'restart', 'log'] as const;
type EventName = (typeof EVENTS)[number];

export interface Trigger {
  event: EventName;
  /** Of a `log` event: a regular expression. */
  pattern?: string;
  /** Between the event and what it triggers. */
  delayMs?: number;
  /** Of a `when`: after this long, the fault is applied without the event. */
  withinMs?: number;
}

/** What a schedule has to fit. */
export type ScheduleInput = ClusterShape & Pick<Schedule, 'seed' | 'durationMs'>;

const MAX_DURATION_MS = 86_400_000;
/** Long enough for a run to report a cluster that has stopped taking writes. */
export const SLACK_MS = 30_000;

/** The length of a run or of a step, in milliseconds. */
export function parseRunDuration(value: Duration): number {
  const milliseconds = parseDuration(value);
  if (milliseconds >= 1 && milliseconds <= MAX_DURATION_MS) return Math.round(milliseconds);
  const hint = `Give from 1ms to ${formatDuration(MAX_DURATION_MS)}.`;
  throw inputError(`"${value}" is out of range for a run or its faults.`, hint);
}

/** Damage to a file is done at once, and is never undone. */
export function isLasting({ kind }: FaultRequest): boolean {
  return !traitsOf(kind).irreversible;
}

/** An operation without a `for` takes no time in the schedule: it goes on beside the later steps. */
function waitsForHeal(fault: FaultRequest): boolean {
  return isLasting(fault) && traitsOf(fault.kind).operatesOn === undefined;
}

/** Whether a step's fault stays in force until the load ends. */
export function isOpenEnded({ forMs, until, fault }: ScheduleStep): boolean {
  return forMs === undefined && until === undefined && waitsForHeal(fault) && !discardsData(fault);
}

/** How long a fault may take to land at its crash point, with the start of the service that comes first. */
function landingMs(fault: FaultRequest): number {
  const point = crashPointOf(fault);
  if (point === undefined) return 0;
  const { during, withinMs = Infinity } = point;
  return withinMs + (during === undefined ? 0 : healingMs(fault));
}

function healingMs({ kind }: FaultRequest): number {
  return 1000 * (kindNamed(kind).drawing.healingSeconds ?? 0);
}

/** When a step ends at the latest, if faults took no time to apply and heal. */
export function dueOf({ atMs, when, forMs, until, fault }: ScheduleStep): number {
  // It is played before the load.
  if (discardsData(fault)) return atMs;
  const waitMs = when === undefined ? 0 : (when.withinMs ?? Infinity) + (when.delayMs ?? 0);
  return (
    atMs + waitMs + landingMs(fault) + (forMs ?? (waitsForHeal(fault) || until ? Infinity : 0))
  );
}

/** A `duration` that leaves a schedule's `tail` to end the load, however slowly its faults heal. */
export function durationFor(schedule: Pick<Schedule, 'steps' | 'warmUpMs' | 'tailMs'>): number {
  const { steps, warmUpMs = 0, tailMs = 0 } = schedule;
  const endOf = (step: ScheduleStep): number =>
    dueOf(isOpenEnded(step) ? { ...step, forMs: 0 } : step);
  const healsMs = steps
    .filter((step) => !isOpenEnded(step) && !discardsData(step.fault))
    .reduce((sum, { fault }) => sum + healingMs(fault), 0);
  const lastMs = steps.reduce((most, step) => Math.max(most, endOf(step)), 0);
  return 1000 * Math.ceil((warmUpMs + lastMs + healsMs + tailMs + SLACK_MS) / 1000);
}
