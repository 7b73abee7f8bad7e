import type { ClusterShape } from '../../../cluster/faults/drawing.js';
import type { FaultWindow } from '../../events/types.js';
import type { Failure } from '../../failures/failure.js';
import type { SavedRun } from '../saved-run.js';

/** What the failing run says about the steps of its schedule, which are known by their positions. */
export interface Clues extends Pick<ClusterShape, 'replicas' | 'operations'> {
  /** When the load ended, and when the failure showed. */
  loadMs: number;
  seenMs: number;
  /** Of the steps that can have caused it: those that were applied before it showed. */
  windows: ReadonlyMap<number, FaultWindow>;
  /** Those of them that touch its evidence, the likeliest first. */
  suspects: number[];
  /** The steps that were applied after it had shown. */
  later: number[];
  /** Whether it showed under load in calls to different replicas, which one client seldom makes. */
  spansReplicas?: boolean;
}

/** The effects of a fault, such as an election, go on for about this long after it is healed. */
const AFTER_EFFECTS_MS = 3000;

export function cluesOf(
  run: SavedRun,
  failure: Failure,
  operations?: ClusterShape['operations'],
): Clues {
  const { fromMs = 0, timeMs: seenMs = Infinity, replica } = failure;
  // One that failed may have been in force in part.
  const tried = run.faults.filter(({ triedMs }) => triedMs <= seenMs);
  const touching = tried.filter(
    ({ targets, endMs, error, applied }) =>
      (applied || error === undefined) &&
      endMs + AFTER_EFFECTS_MS >= fromMs &&
      (replica === undefined || targets.includes(replica)),
  );
  const { operations: calls = [] } =
    run.check.violations.find(({ message }) => message === failure.message) ?? {};
  return {
    spansReplicas: seenMs <= run.durationMs && new Set(calls.map((call) => call.replica)).size > 1,
    replicas: run.replicas,
    operations,
    loadMs: run.durationMs,
    seenMs,
    windows: new Map(tried.map((window) => [window.step ?? 0, window])),
    later: run.faults
      .filter((each) => each.applied && !tried.includes(each))
      .map(({ step = 0 }) => step),
    suspects: touching.toSorted((a, b) => b.triedMs - a.triedMs).map(({ step = 0 }) => step),
  };
}
