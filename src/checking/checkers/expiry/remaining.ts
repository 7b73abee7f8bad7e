import { endOf } from '../linearizable.js';
import type { Holding } from './holding.js';

const NONE = -1;

/** The holdings that have no place yet, by their numbers. They are restored in reverse order of removal. */
export class Remaining {
  readonly #byFirst: SortedList;
  readonly #byLast: SortedList;

  constructor(private readonly holdings: readonly Holding[]) {
    this.#byFirst = new SortedList(holdings.map(({ first }) => endOf(first)));
    this.#byLast = new SortedList(holdings.map(({ last }) => last.invokeIndex));
  }

  /** The one that was seen first, or -1. Whatever comes before it must have ended by then. */
  firstSeen(except = NONE): number {
    const first = this.#byFirst.after(NONE);
    return first === except ? this.#byFirst.after(first) : first;
  }

  /** Those that may have ended before the first was seen. */
  candidates(): number[] {
    const first = this.holdings[this.firstSeen()]?.first;
    const found: number[] = [];
    for (let at = this.#byLast.after(NONE); first && at !== NONE; at = this.#byLast.after(at)) {
      if ((this.holdings[at] as Holding).last.invokeIndex > endOf(first)) break;
      found.push(at);
    }
    return found;
  }

  remove(holding: number): void {
    this.#byFirst.remove(holding);
    this.#byLast.remove(holding);
  }

  restore(holding: number): void {
    this.#byFirst.restore(holding);
    this.#byLast.restore(holding);
  }
}

/** The numbers from 0, linked in order of their ranks. Each is stored one higher, and 0 joins the ends. */
class SortedList {
  readonly #next: Int32Array;
  readonly #previous: Int32Array;

  constructor(ranks: readonly number[]) {
    this.#next = new Int32Array(ranks.length + 1);
    this.#previous = new Int32Array(ranks.length + 1);
    let last = 0;
    for (const item of [...ranks.keys()].sort((a, b) => Number(ranks[a]) - Number(ranks[b]))) {
      this.#link(last, item + 1);
      last = item + 1;
    }
    this.#link(last, 0);
  }

  after(item: number): number {
    return Number(this.#next[item + 1]) - 1;
  }

  remove(item: number): void {
    this.#link(Number(this.#previous[item + 1]), Number(this.#next[item + 1]));
  }

  restore(item: number): void {
    this.#link(item + 1, Number(this.#next[item + 1]));
    this.#link(Number(this.#previous[item + 1]), item + 1);
  }

  #link(from: number, to: number): void {
    this.#next[from] = to;
    this.#previous[to] = from;
  }
}
