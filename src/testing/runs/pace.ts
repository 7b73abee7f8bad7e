import { pause, type Clock } from '../events/clock.js';

/** A client that has fallen behind makes up for this much, which covers timers that fire late. */
const CATCH_UP_MS = 20;
/** A wait that is shorter is not worth listening for the end of the load. */
const BRIEF_MS = 20;

/** Spaces the calls of one client, so that they begin `meanMs` apart on average, or further. */
export class Pace {
  #due = 0;

  constructor(
    private readonly clock: Clock,
    private readonly meanMs: number,
  ) {}

  /** Uneven intervals keep the clients from taking turns, so that their calls overlap. */
  begin(): void {
    this.#due = Math.max(this.#due, this.clock() - CATCH_UP_MS) + 2 * Math.random() * this.meanMs;
  }

  /** Until the next call is due. It always yields, since a call need not have done so. */
  rest(atLeastMs: number, signal: AbortSignal): Promise<void> {
    const waitMs = Math.max(this.#due - this.clock(), atLeastMs);
    if (waitMs >= BRIEF_MS) return pause(waitMs, signal);
    return new Promise((resolve) =>
      waitMs < 1 ? setImmediate(resolve) : setTimeout(resolve, waitMs),
    );
  }
}
