import { countLeading, withItem } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from '../history/types.js';
import { endOf } from './linearizable.js';
import { nameOf, type Name } from './values.js';

/** What a history says about one element of a set. */
export interface Element {
  value: Json;
  /** Those that did not fail, in order of invocation. */
  adds: Operation[];
  removes: Operation[];
  failedAdd: Operation | undefined;
  /** The add or read that first completed with the element in the set, and when. */
  knownBy: Operation | undefined;
  knownAt: number;
  /** Of the reads that have it, the first to complete and the last to begin. */
  firstSeenBy: Operation | undefined;
  lastSeenBy: Operation | undefined;
  /** The place of `lastSeenBy` among the reads, or -1. */
  lastSeenAt: number;
  /** How often `lastSeenBy` has it. */
  copies: number;
  /** Every read that has it, in order of invocation. Kept only if it has removes. */
  seenBy: Operation[];
  /** The first read that began after `knownAt`, and lacks it. */
  firstMissedBy: Operation | undefined;
  duplicatedIn: Operation | undefined;
}

const WORK_PER_PAUSE = 100_000;
const ELEMENT_BYTES = 400;
const SIGHTING_BYTES = 16;
/** Shared by the lists that are still empty. Most never hold more than one operation. */
const NONE: Operation[] = [];

/** Gathers the facts about every element of a set, in time linear in the size of its reads. */
export class Elements {
  readonly all: Element[] = [];
  readonly #byName = new Map<Name, Element>();
  readonly #reads: readonly Operation[];

  /** `reads` are the successful ones, in order of invocation. */
  constructor(changes: readonly Operation[], reads: readonly Operation[]) {
    this.#reads = reads;
    for (const change of changes) {
      const element = this.#get(change.input ?? null);
      if (change.outcome === 'fail') {
        if (change.f === 'add') element.failedAdd ??= change;
      } else if (change.f === 'add') {
        element.adds = withItem(element.adds, change);
        learn(element, change, endOf(change));
      } else {
        element.removes = withItem(element.removes, change);
      }
    }
  }

  /** Fills in what the reads show. It yields every few milliseconds. */
  *recordReads(): Generator<void, void> {
    let work = 0;
    for (const [place, read] of this.#reads.entries()) {
      const values = (read.output ?? []) as Json[];
      this.#record(read, place, values);
      work += 1 + values.length;
      if (work < WORK_PER_PAUSE) continue;
      work = 0;
      yield;
    }
    for (const element of this.all) this.#noteMiss(element, this.#reads.length);
  }

  #record(read: Operation, place: number, values: readonly Json[]): void {
    const end = endOf(read);
    reserveHeap(SIGHTING_BYTES * values.length);
    for (const value of values) {
      const element = this.#get(value);
      this.#noteMiss(element, place);
      element.lastSeenAt = place;
      element.copies = element.lastSeenBy === read ? element.copies + 1 : 1;
      if (element.copies > 1 && element.copies > element.adds.length) element.duplicatedIn ??= read;
      element.lastSeenBy = read;
      if (!element.firstSeenBy || end < endOf(element.firstSeenBy)) element.firstSeenBy = read;
      if (element.removes.length > 0 && element.copies === 1) {
        element.seenBy = withItem(element.seenBy, read);
      }
      learn(element, read, end);
    }
  }

  /** The reads after the last that had the element, and before the one at `place`, lack it. */
  #noteMiss(element: Element, place: number): void {
    const from = element.lastSeenAt + 1;
    if (from >= place || element.firstMissedBy) return;
    const due = countLeading(this.#reads, ({ invokeIndex }) => invokeIndex <= element.knownAt);
    if (due < place) element.firstMissedBy = this.#reads[Math.max(from, due)];
  }

  #get(value: Json): Element {
    const name = nameOf(value);
    let element = this.#byName.get(name);
    if (element) return element;
    reserveHeap(ELEMENT_BYTES);
    element = {
      value,
      adds: NONE,
      removes: NONE,
      failedAdd: undefined,
      knownBy: undefined,
      knownAt: Infinity,
      firstSeenBy: undefined,
      lastSeenBy: undefined,
      lastSeenAt: -1,
      copies: 0,
      seenBy: NONE,
      firstMissedBy: undefined,
      duplicatedIn: undefined,
    };
    this.#byName.set(name, element);
    this.all.push(element);
    return element;
  }
}

/**
 * Those of the reads that lack a removable element which decide whether all of them can be ordered.
 *
 * Cut the history wherever a change of the element, or a read that has it, begins or ends. Whatever
 * takes effect between two cuts may as well do so at either, so an element that is absent at one
 * instant between them can be absent throughout. Of the reads that begin there, the first to end
 * therefore stands for all.
 */
export function decisiveMisses(element: Element, reads: readonly Operation[]): Operation[] {
  const cuts = [-1, Infinity];
  for (const each of [element.adds, element.removes, element.seenBy]) {
    for (const operation of each) cuts.push(operation.invokeIndex, endOf(operation));
  }
  cuts.sort((a, b) => (a < b ? -1 : Number(a > b)));
  const misses: Operation[] = [];
  let from = -1;
  for (const to of cuts) {
    let first: Operation | undefined;
    let until = to;
    const start =
      to - from > 1 ? countLeading(reads, (read) => read.invokeIndex <= from) : Infinity;
    for (let place = start, read; (read = reads[place]) && read.invokeIndex < until; place++) {
      if (!first || endOf(read) < endOf(first)) first = read;
      until = Math.min(until, endOf(first));
    }
    if (first) misses.push(first);
    from = to;
  }
  return misses;
}

function learn(element: Element, operation: Operation, end: number): void {
  if (end >= element.knownAt) return;
  element.knownBy = operation;
  element.knownAt = end;
}
