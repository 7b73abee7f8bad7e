import { groupBy, withItem } from '../../util/collections.js';
import { Memo, POINT_BYTES } from './memo.js';
import {
  admit,
  deadlineOf,
  isSameState,
  pointAfter,
  usefulResult,
  type Point,
  type State,
  type SearchStep,
  type TagOf,
} from './points.js';
import type { Verdict } from './types.js';

export type SearchResult<S extends State> =
  | { verdict: 'valid' }
  /** Memory ran out. */
  | { verdict: 'unknown' }
  /** No order gets past the end of the first open step of `furthest`. */
  | { verdict: 'invalid'; furthest: Point<S> };

const WORK_PER_PAUSE = 4096;
const UNTAGGED = [''];
const NO_GROUPS: readonly number[] = [];

/**
 * Looks for an order of the steps that respects real time: Wing and Gong's depth-first search, with
 * Lowe's memo of the points already visited. It yields every millisecond or so.
 *
 * Three rules cut the search without losing an order. A read that fits is taken at once. A point is
 * skipped if the memo has one that differs only in having used fewer optional steps. And an
 * optional step is followed only by steps to which it made a difference.
 */
export function* search<S extends State>(
  initial: S,
  steps: readonly SearchStep<S>[],
  memoryBytes: number,
  tagOf?: TagOf<S>,
): Generator<void, SearchResult<S>> {
  const searcher = new Search(initial, steps, tagOf);
  for (;;) {
    const verdict = searcher.run(memoryBytes);
    if (verdict)
      return verdict === 'invalid' ? { verdict, furthest: searcher.furthest } : { verdict };
    yield;
  }
}

class Search<S extends State> {
  furthest: Point<S>;
  #point: Point<S> | undefined;
  #work = 0;
  readonly #memo = new Memo<S>();
  readonly #required: SearchStep<S>[];
  readonly #groups: SearchStep<S>[][];
  readonly #groupsByTag = new Map<string | undefined, number[]>();
  readonly #tagOf: TagOf<S> | undefined;
  /** How many steps of each group are on the way to the current point. */
  readonly #counts: number[];
  /** When the first optional step starts. */
  readonly #optionalFrom: number;

  constructor(initial: S, steps: readonly SearchStep<S>[], tagOf: TagOf<S> | undefined) {
    const sorted = steps.toSorted((a, b) => a.start - b.start);
    this.#required = sorted.filter((step) => step.end !== Infinity);
    this.#groups = groupEquivalent(sorted.filter((step) => step.end === Infinity));
    this.#tagOf = tagOf;
    for (const [group, [first]] of this.#groups.entries()) {
      for (const tag of first?.tags ?? UNTAGGED) {
        this.#groupsByTag.set(tag, withItem(this.#groupsByTag.get(tag) ?? [], group));
      }
    }
    this.#counts = this.#groups.map(() => 0);
    this.#optionalFrom = this.#groups[0]?.[0]?.start ?? Infinity;
    const open: SearchStep<S>[] = [];
    const admitted = admit(open, this.#required, 0);
    this.#point = this.furthest = pointAfter(undefined, undefined, initial, open, admitted);
  }

  /** Searches on for a millisecond or so, unless it reaches a verdict first. */
  run(memoryBytes: number): Verdict | undefined {
    this.#work = 0;
    // Any order has a point for each step. The limit is on what the search keeps besides those.
    const mostBytes = memoryBytes + POINT_BYTES * this.#required.length;
    for (let point; (point = this.#point); this.#move(point)) {
      if (point.open.length === 0) return 'valid';
      if (this.#memo.bytes > mostBytes || this.#memo.isFull) return 'unknown';
      if (this.#work >= WORK_PER_PAUSE) return undefined;
    }
    return 'invalid';
  }

  /** Tries the next move from `point`, or goes back if there is none. */
  #move(point: Point<S>): void {
    const { open, state, tried } = point;
    const read = tried === 0 ? fittingRead(open, state) : undefined;
    let index = tried;
    while (!read && index < open.length && open[index]?.readOnly) index++;
    this.#work += 1 + index - tried;
    point.tried = read ? open.length : index + 1;
    if (read) point.groups = NO_GROUPS;
    if (index >= open.length) return this.#tryOptional(point, index - open.length);
    const step = read ?? open[index];
    const next = read ? state : step && usefulResult(point, step);
    if (step && next !== undefined) this.#takeRequired(point, step, next);
  }

  #takeRequired(point: Point<S>, step: SearchStep<S>, state: S): void {
    const open = without(point.open, step);
    const admitted = admit(open, this.#required, point.admitted);
    const next = pointAfter(point, step, state, open, admitted);
    if (open.length === 0 || this.#enter(next)) this.#point = next;
  }

  #tryOptional(point: Point<S>, index: number): void {
    const deadline = deadlineOf(point.open);
    point.groups ??= this.#groupsByTag.get(this.#tagOf ? this.#tagOf(point.state, deadline) : '');
    const group = point.groups?.[index];
    const equivalent = group === undefined ? undefined : this.#groups[group];
    if (group === undefined || !equivalent?.[0] || equivalent[0].start > deadline) {
      return this.#leave(point);
    }
    const count = this.#counts[group] ?? 0;
    const step = equivalent[count];
    if (!step || step.start > deadline) return;
    const state = usefulResult(point, step);
    if (state === undefined || isSameState(state, point.state)) return;
    const next = pointAfter(point, step, state, point.open, point.admitted);
    next.used = { group, count: count + 1, previous: point.used, current: true };
    this.#counts[group] = count + 1;
    if (this.#enter(next)) this.#point = next;
    else this.#leave(next);
  }

  #leave(point: Point<S>): void {
    const { parent, used } = point;
    if (used && used !== parent?.used) {
      used.current = false;
      this.#counts[used.group] = used.count - 1;
    }
    this.#memo.leave(point);
    this.#point = parent;
  }

  /** Whether to move to `point`: not if the memo has one that is as good. */
  #enter(point: Point<S>): boolean {
    const deadline = deadlineOf(point.open);
    this.#work += point.open.length;
    if (this.#memo.has(point, this.#usedNoOthers)) return false;
    // Only optional steps leave the open steps as they are.
    this.#memo.enter(point, this.#optionalFrom <= deadline);
    if (deadline > deadlineOf(this.furthest.open)) this.furthest = point;
    return true;
  }

  readonly #usedNoOthers = (seen: Point<S>): boolean => {
    for (let use = seen.used; use && !use.current; use = use.previous) {
      this.#work++;
      if (use.count > (this.#counts[use.group] ?? 0)) return false;
    }
    return true;
  };
}

function groupEquivalent<S extends State>(steps: readonly SearchStep<S>[]): SearchStep<S>[][] {
  return [...groupBy(steps, (step) => step.equivalenceKey ?? step).values()];
}

function fittingRead<S extends State>(
  open: readonly SearchStep<S>[],
  state: S,
): SearchStep<S> | undefined {
  for (let index = 0; index < open.length; index++) {
    const step = open[index] as SearchStep<S>;
    if (step.readOnly && step.apply(state) !== undefined) return step;
  }
  return undefined;
}

/** Unlike `toSpliced`, this always makes one kind of array, so V8 compiles the search only once. */
function without<T>(items: readonly T[], item: T): T[] {
  const rest = items.slice();
  for (let at = rest.indexOf(item) + 1; at < rest.length; at++) rest[at - 1] = rest[at] as T;
  rest.pop();
  return rest;
}
