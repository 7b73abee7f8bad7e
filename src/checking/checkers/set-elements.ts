import type { Json, Operation } from '../history/types.js';
import { endOf } from './linearizable.js';
import { nameOf } from './values.js';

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
  /** How often `lastSeenBy` has it. */
  copies: number;
  /** Every read that has it. Kept only if it has removes. */
  seenBy: Set<Operation>;
  /** The first read that began after `knownAt`, and lacks it. */
  firstMissedBy: Operation | undefined;
  duplicatedIn: Operation | undefined;
}

const WORK_PER_PAUSE = 100_000;
const UNUSED = new Set<Operation>();

/** Gathers the facts about every element of a set, in one pass over its reads. */
export class Elements {
  readonly all: Element[] = [];
  readonly #byName = new Map<string | number, Element>();
  #work = 0;

  constructor(changes: readonly Operation[]) {
    for (const change of changes) {
      const element = this.#get(change.input ?? null);
      if (change.outcome === 'fail') {
        if (change.f === 'add') element.failedAdd ??= change;
      } else if (change.f === 'add') {
        element.adds.push(change);
        learn(element, change, endOf(change));
      } else if (element.removes.push(change) === 1) {
        element.seenBy = new Set();
      }
    }
  }

  /** Takes the successful reads in order of invocation. Returns true when it is time to pause. */
  record(read: Operation): boolean {
    const end = endOf(read);
    for (const value of (read.output ?? []) as Json[]) {
      const element = this.#get(value);
      element.copies = element.lastSeenBy === read ? element.copies + 1 : 1;
      if (element.copies > 1 && element.copies > element.adds.length) element.duplicatedIn ??= read;
      element.lastSeenBy = read;
      if (!element.firstSeenBy || end < endOf(element.firstSeenBy)) element.firstSeenBy = read;
      if (element.removes.length > 0) element.seenBy.add(read);
      learn(element, read, end);
    }
    for (const element of this.all) {
      if (element.lastSeenBy !== read && element.knownAt < read.invokeIndex) {
        element.firstMissedBy ??= read;
      }
    }
    this.#work += this.all.length;
    if (this.#work < WORK_PER_PAUSE) return false;
    this.#work = 0;
    return true;
  }

  #get(value: Json): Element {
    const name = nameOf(value);
    let element = this.#byName.get(name);
    if (element) return element;
    element = {
      value,
      adds: [],
      removes: [],
      failedAdd: undefined,
      knownBy: undefined,
      knownAt: Infinity,
      firstSeenBy: undefined,
      lastSeenBy: undefined,
      copies: 0,
      seenBy: UNUSED,
      firstMissedBy: undefined,
      duplicatedIn: undefined,
    };
    this.#byName.set(name, element);
    this.all.push(element);
    return element;
  }
}

function learn(element: Element, operation: Operation, end: number): void {
  if (end >= element.knownAt) return;
  element.knownBy = operation;
  element.knownAt = end;
}
