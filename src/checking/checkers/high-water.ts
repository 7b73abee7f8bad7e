import type { Operation } from '../history/types.js';

/** How far along a sequence that only advances an operation has shown the service to be. */
export interface Mark {
  operation: Operation;
  position: number;
}

/** The furthest position among the operations that have completed, as a history is walked in order. */
export class HighWaterMark {
  /** A binary heap, with the first to complete on top. */
  readonly #open: Mark[] = [];
  #highest: Mark | undefined;

  /** Operations must be added and asked about in order of invocation. Only `ok` ones may be added. */
  add(mark: Mark): void {
    const open = this.#open;
    let place = open.length;
    for (let up; place > 0 && endOf(open[(up = (place - 1) >> 1)]) > endOf(mark); place = up) {
      open[place] = open[up] as Mark;
    }
    open[place] = mark;
  }

  /** The furthest that had been shown when `operation` was invoked. */
  before({ invokeIndex }: Operation): Mark | undefined {
    for (let mark; (mark = this.#open[0]) && endOf(mark) <= invokeIndex; this.#removeFirst()) {
      if (mark.position > (this.#highest?.position ?? -Infinity)) this.#highest = mark;
    }
    return this.#highest;
  }

  #removeFirst(): void {
    const open = this.#open;
    const last = open.pop();
    if (!last || open.length === 0) return;
    let place = 0;
    for (let down = 1; down < open.length; place = down, down = 2 * down + 1) {
      if (endOf(open[down + 1]) < endOf(open[down])) down++;
      if (endOf(open[down]) >= endOf(last)) break;
      open[place] = open[down] as Mark;
    }
    open[place] = last;
  }
}

function endOf(mark: Mark | undefined): number {
  return mark?.operation.completeIndex ?? Infinity;
}
