// Draws the faults of a hunt that wait for a crash point.
import type { DrawnPoint } from '../../../cluster/faults/drawing.js';
import { kindNamed, type FaultKind, type FaultRequest } from '../../../cluster/faults/table.js';
import type { FaultPicker } from './fault-picker.js';
import type { Activity, NextPoint, WalkedPoint } from './points.js';

export type Point = Omit<DrawnPoint, 'within'>;

/** A stopped service is started again at once, since waiting would test nothing more. */
export const DOWN_MS = 100;
export const OPERATIONS: readonly Point[] = [
  { at: 'write' },
  { at: 'rename' },
  { at: 'sync', after: true },
  { at: 'unlink' },
  { at: 'truncate' },
];

/** How long a fault waits for its point. A recovery or an action takes a while to get there. */
const WITHIN: Record<Activity, string> = {
  load: '3s',
  operation: '5s',
  recovery: '5s',
  'first-boot': '5s',
};
/** A point that the walk has chosen is rare, but is known to come. */
const WITHIN_WALKED = '6s';
/** The walk knows only what came before earlier cuts, so some points stay as they were drawn. */
const WALKED_SHARE = 0.8;
const FREQUENT_COUNT = 10;

export class PointFaults {
  private constructor(
    private readonly picker: FaultPicker,
    /** Stops a replica at a point and loses the most, which takes a boot. */
    readonly cut: FaultKind,
    /** Stops it at a point in the least time. */
    readonly stop: FaultKind,
    private readonly nextPoint?: NextPoint,
  ) {}

  /** Undefined if none of the picker's kinds can wait for a point. */
  static of(picker: FaultPicker, nextPoint?: NextPoint): PointFaults | undefined {
    const [cut, stop] = [true, false].map((wanted) =>
      picker.firstKind(({ needsBoot }, kind) => needsBoot === wanted && hasHook(kind, 'atPoint')),
    );
    const any = cut ?? stop;
    return any && new PointFaults(picker, any, stop ?? any, nextPoint);
  }

  /** Most times, the point whose turn it is among those that earlier runs have seen. */
  walked(activity: Activity, share = WALKED_SHARE): WalkedPoint | undefined {
    return this.picker.chance(share) ? this.nextPoint?.(activity) : undefined;
  }

  /** The same among the points that come every few seconds under load. */
  frequent(): WalkedPoint | undefined {
    return this.nextPoint?.('load', FREQUENT_COUNT);
  }

  at(kind: FaultKind, target: string | number, activity: Activity, point: Point): FaultRequest {
    const { at, file, nth, after, during, unflushed } = point;
    const within = file === undefined ? WITHIN[activity] : WITHIN_WALKED;
    const request = this.picker.faultOn(kind, target, true);
    const drawn = { at, file, nth: nth === 1 ? undefined : nth, after, during, within, unflushed };
    return kindNamed(kind).drawing.atPoint?.(request, drawn) ?? request;
  }
}

type Hook = 'atPoint' | 'asStall' | 'asLatency' | 'failsOneWrite' | 'showsAtStart' | 'eachThread';

export function hasHook(kind: FaultKind, hook: Hook): boolean {
  return kindNamed(kind).drawing[hook] !== undefined;
}

/** The first of the hunt's kinds that has the hook. */
export function kindWith(picker: FaultPicker, hook: Hook): FaultKind | undefined {
  return picker.firstKind((_, kind) => hasHook(kind, hook));
}
