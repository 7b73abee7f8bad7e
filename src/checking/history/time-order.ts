import { reserveHeap } from '../../util/heap.js';
import type { Operation } from './types.js';

/**
 * Numbers the events of a history by their times.
 *
 * At one instant, the invocations come before the completions, so operations that touch there are
 * concurrent. But a process that ends one call and begins another at that instant did so in that
 * order. One numbering can show this for one process only: for two, it would also put a call of one
 * before a call of the other. So there are several numberings, and the processes take turns. Each
 * numbering claims only what is certain, so a violation in any of them is real.
 */
export class TimeOrder {
  /** How many numberings give every process its turn at every instant. */
  turns = 1;
  /** Twice the position in `operations` for an invocation, and one more for a completion. */
  readonly #events: number[] = [];
  readonly #times: Float64Array;

  /** `operations` are grouped by process, each in its own order. `unordered` have no certain place in that. */
  constructor(
    readonly operations: readonly Operation[],
    readonly unordered: ReadonlySet<Operation>,
  ) {
    reserveHeap(80 * operations.length);
    const times = (this.#times = new Float64Array(2 * operations.length));
    operations.forEach(({ invokeTime = 0, completeTime }, index) => {
      times[2 * index] = invokeTime;
      this.#events.push(2 * index);
      if (completeTime === undefined) return;
      times[2 * index + 1] = completeTime;
      this.#events.push(2 * index + 1);
    });
    this.#events.sort((a, b) => (times[a] as number) - (times[b] as number) || a - b);
  }

  /** Sets the indexes of the operations, and returns them in order of invocation. */
  number(turn: number): Operation[] {
    reserveHeap(24 * this.operations.length);
    const events = this.#events;
    const ordered: Operation[] = [];
    let count = 0;
    const place = (event: number): void => {
      const operation = this.#ownerOf(event);
      if (isCompletion(event)) operation.completeIndex = count++;
      else {
        operation.invokeIndex = count++;
        ordered.push(operation);
      }
    };
    for (let start = 0, end = 0; start < events.length; start = end) {
      const time = this.#times[events[start] as number];
      while (end < events.length && this.#times[events[end] as number] === time) end++;
      if (end === start + 1) place(events[start] as number);
      else this.#arrange(events.slice(start, end), turn).forEach(place);
    }
    return ordered;
  }

  /** The events of one instant: invocations, all those of the process whose turn it is, completions. */
  #arrange(events: number[], turn: number): number[] {
    const processOf = (event: number): number => this.#ownerOf(event).process;
    const candidates = new Set<number>();
    events.forEach((event, index) => {
      const next = events[index + 1];
      if (isCompletion(event) && next === event + 1 && processOf(next) === processOf(event)) {
        candidates.add(processOf(event));
      }
    });
    for (const event of events) {
      if (this.unordered.has(this.#ownerOf(event))) candidates.delete(processOf(event));
    }
    this.turns = Math.max(this.turns, candidates.size);
    const chosen = [...candidates][turn % candidates.size];
    const rankOf = (event: number): number =>
      processOf(event) === chosen ? 1 : isCompletion(event) ? 2 : 0;
    return events.sort((a, b) => rankOf(a) - rankOf(b) || a - b);
  }

  #ownerOf(event: number): Operation {
    return this.operations[event >> 1] as Operation;
  }
}

function isCompletion(event: number): boolean {
  return (event & 1) === 1;
}
