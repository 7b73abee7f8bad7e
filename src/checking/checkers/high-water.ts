import type { Operation } from '../history/types.js';

/** How far along a sequence that only advances an operation has shown the service to be. */
export interface Mark {
  operation: Operation;
  position: number;
}

/** The furthest position among the operations that have completed, as a history is walked in order. */
export class HighWaterMark {
  #open: Mark[] = [];
  #highest: Mark | undefined;

  /** Operations must be added and asked about in order of invocation. Only `ok` ones may be added. */
  add(mark: Mark): void {
    this.#open.push(mark);
  }

  /** The furthest that had been shown when `operation` was invoked. */
  before({ invokeIndex }: Operation): Mark | undefined {
    this.#open = this.#open.filter((mark) => {
      if ((mark.operation.completeIndex ?? Infinity) > invokeIndex) return true;
      if (mark.position > (this.#highest?.position ?? -Infinity)) this.#highest = mark;
      return false;
    });
    return this.#highest;
  }
}
