import { Memo } from './memo.js';
import { groupBy } from './values.js';
import {
  admit,
  deadlineOf,
  isSameState,
  pointAfter,
  usefulResult,
  type Point,
  type State,
  type SearchStep,
} from './points.js';

export type SearchResult<S extends State> =
  | { verdict: 'valid' }
  /** Memory ran out. */
  | { verdict: 'unknown' }
  /** No order gets past the end of the first open step of `furthest`. */
  | { verdict: 'invalid'; furthest: Point<S> };

const WORK_PER_PAUSE = 4096;

/**
 * Looks for an order of the steps that respects real time: Wing and Gong's depth-first search, with
 * Lowe's memo of the points already visited. It yields every millisecond or so.
 *
 * Three rules cut the search without losing an order. A read that fits is taken at once. A point is
 * passed over if the memo has one that differs only in having used fewer optional steps. And an
 * optional step is followed only by steps to which it made a difference.
 */
export function* search<S extends State>(
  initial: S,
  steps: readonly SearchStep<S>[],
  memoryBytes: number,
): Generator<void, SearchResult<S>> {
  const walk = new Walk(initial, steps);
  for (let pauseAt = WORK_PER_PAUSE; walk.point; walk.move(walk.point)) {
    if (walk.point.open.length === 0) return { verdict: 'valid' };
    if (walk.memo.bytes > memoryBytes || walk.memo.isFull) return { verdict: 'unknown' };
    if (walk.work < pauseAt) continue;
    pauseAt = walk.work + WORK_PER_PAUSE;
    yield;
  }
  return { verdict: 'invalid', furthest: walk.furthest };
}

class Walk<S extends State> {
  point: Point<S> | undefined;
  furthest: Point<S>;
  readonly memo = new Memo<S>();
  work = 0;
  readonly #required: SearchStep<S>[];
  readonly #groups: SearchStep<S>[][];
  /** How many steps of each group are on the way to the current point. */
  readonly #counts: number[];
  /** When the first optional step starts. */
  readonly #optionalFrom: number;

  constructor(initial: S, steps: readonly SearchStep<S>[]) {
    const sorted = steps.toSorted((a, b) => a.start - b.start);
    this.#required = sorted.filter((step) => step.end !== Infinity);
    this.#groups = groupTwins(sorted.filter((step) => step.end === Infinity));
    this.#counts = this.#groups.map(() => 0);
    this.#optionalFrom = this.#groups[0]?.[0]?.start ?? Infinity;
    const open: SearchStep<S>[] = [];
    const admitted = admit(open, this.#required, 0);
    this.point = this.furthest = pointAfter(undefined, undefined, initial, open, admitted);
  }

  /** Tries the next move from `point`, or goes back if there is none. */
  move(point: Point<S>): void {
    const { open, state } = point;
    this.work++;
    const read = point.tried === 0 ? fittingRead(open, state) : undefined;
    if (read) {
      point.tried = Infinity;
      return this.#takeRequired(point, read, state);
    }
    const index = point.tried++;
    if (index >= open.length + this.#groups.length) return this.#leave(point);
    if (index >= open.length) return this.#tryOptional(point, index - open.length);
    const step = open[index];
    if (!step || step.readOnly) return;
    const next = usefulResult(point, step);
    if (next !== undefined) this.#takeRequired(point, step, next);
  }

  #takeRequired(point: Point<S>, step: SearchStep<S>, state: S): void {
    const open = point.open.toSpliced(point.open.indexOf(step), 1);
    const admitted = admit(open, this.#required, point.admitted);
    this.#visit(pointAfter(point, step, state, open, admitted));
  }

  #tryOptional(point: Point<S>, group: number): void {
    const twins = this.#groups[group];
    const deadline = deadlineOf(point.open);
    if (!twins?.[0] || twins[0].start > deadline) return this.#leave(point);
    const count = this.#counts[group] ?? 0;
    const step = twins[count];
    if (!step || step.start > deadline) return;
    const state = usefulResult(point, step);
    if (state === undefined || isSameState(state, point.state)) return;
    const next = pointAfter(point, step, state, point.open, point.admitted);
    next.used = { group, count: count + 1, previous: point.used, current: true };
    this.#counts[group] = count + 1;
    if (!this.#visit(next)) this.#leave(next);
  }

  #leave(point: Point<S>): void {
    const { parent, used } = point;
    if (used && used !== parent?.used) {
      used.current = false;
      this.#counts[used.group] = used.count - 1;
    }
    this.memo.leave(point);
    this.point = parent;
  }

  /** Moves to `point`, unless the memo has one that is as good. */
  #visit(point: Point<S>): boolean {
    const deadline = deadlineOf(point.open);
    this.work += point.open.length;
    if (this.memo.has(point, this.#usedNoOthers)) return false;
    // Only optional steps leave the open steps as they are.
    this.memo.enter(point, this.#optionalFrom <= deadline);
    if (deadline > deadlineOf(this.furthest.open)) this.furthest = point;
    this.point = point;
    return true;
  }

  readonly #usedNoOthers = (seen: Point<S>): boolean => {
    for (let use = seen.used; use && !use.current; use = use.previous) {
      this.work++;
      if (use.count > (this.#counts[use.group] ?? 0)) return false;
    }
    return true;
  };
}

function groupTwins<S extends State>(steps: readonly SearchStep<S>[]): SearchStep<S>[][] {
  return [...groupBy(steps, (step) => step.twin ?? step).values()];
}

function fittingRead<S extends State>(
  open: readonly SearchStep<S>[],
  state: S,
): SearchStep<S> | undefined {
  for (const step of open) if (step.readOnly && step.apply(state) !== undefined) return step;
  return undefined;
}
