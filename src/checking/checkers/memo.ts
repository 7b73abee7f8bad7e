import { reserveHeap } from '../../util/heap.js';
import { isSameState, type Point, type State } from './points.js';

/** What V8 spends on a point and its entry in the memo, its open steps and state aside. */
export const POINT_BYTES = 288;
/** A Map holds no more. */
const MAX_POINTS = 2 ** 24 - 1;
/** A point that led to fewer than this is cheaper to search again than to keep. */
const WORTH_KEEPING = 32;
/** Once there is one hit for this many points kept, every point is worth keeping. */
const POINTS_PER_HIT = 8;

/**
 * Lowe's memo of the points already visited.
 *
 * Where each order leads to a state of its own, as with appends, hardly any point comes twice, and
 * hashing and keeping them all would be most of the search's time. So it begins by keeping only the
 * points that cost much, and looks at a state only if it has a point with the same open steps.
 */
export class Memo<S extends State> {
  /** What the points take that are kept, or are on the way to the current one. */
  bytes = 0;
  readonly #points = new Map<number, Point<S>>();
  /** The hashes of the open steps of the points kept, while it keeps only some. */
  #shapes: Set<number> | undefined = new Set();
  #entered = 0;
  #hits = 0;

  get isFull(): boolean {
    return this.#points.size >= MAX_POINTS;
  }

  /** Whether a point with the same state and open steps is kept, of which `isAsGood` holds. */
  has(point: Point<S>, isAsGood: (seen: Point<S>) => boolean): boolean {
    const { state, open } = point;
    point.shape = shapeOf(point);
    if (this.#shapes?.has(point.shape) === false) return false;
    for (let seen = this.#points.get(hashOf(point)); seen; seen = seen.sameHash) {
      const same = isSameState(state, seen.state) && isSameList(seen.open, open);
      if (!same || !isAsGood(seen)) continue;
      if (++this.#hits * POINTS_PER_HIT > this.#points.size) this.#shapes = undefined;
      return true;
    }
    return false;
  }

  /** The search goes on from a point that `has` did not find. `mayRecur` if it may lead to itself. */
  enter(point: Point<S>, mayRecur: boolean): void {
    const bytes = bytesOf(point);
    reserveHeap(bytes);
    this.bytes += bytes;
    this.#entered++;
    if (mayRecur || !this.#shapes) this.#keep(point);
    else point.pendingSince = this.#entered;
  }

  /** The search has tried every move from a point. */
  leave(point: Point<S>): void {
    if (point.pendingSince === 0) return;
    if (!this.#shapes || this.#entered - point.pendingSince >= WORTH_KEEPING) this.#keep(point);
    else this.bytes -= bytesOf(point);
  }

  #keep(point: Point<S>): void {
    const hash = hashOf(point);
    point.sameHash = this.#points.get(hash);
    this.#points.set(hash, point);
    this.#shapes?.add(point.shape);
  }
}

function bytesOf<S extends State>({ state, open }: Point<S>): number {
  return POINT_BYTES + 8 * open.length + 2 * textOf(state).length;
}

function textOf(state: State): string {
  return typeof state === 'string' ? state : typeof state === 'number' ? '' : state.json;
}

function shapeOf<S extends State>({ open }: Point<S>): number {
  let hash = 0;
  for (let index = 0; index < open.length; index++) hash = mix(hash, open[index]?.start ?? 0);
  return hash >> 2; // Small enough that V8 need not box it.
}

function hashOf<S extends State>(point: Point<S>): number {
  if (point.hash !== undefined) return point.hash;
  const { state, shape } = point;
  let hash = typeof state === 'number' ? mix(shape, state) : shape;
  const text = textOf(state);
  for (let index = 0; index < text.length; index++) hash = mix(hash, text.charCodeAt(index));
  return (point.hash = hash >> 2);
}

function mix(hash: number, value: number): number {
  return Math.imul((hash ^ (hash >>> 15)) + value + 1, 0x9e3779b1);
}

function isSameList<T>(a: readonly T[], b: readonly T[]): boolean {
  return a.length === b.length && a.every((item, index) => item === b[index]);
}
