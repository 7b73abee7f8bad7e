import { traitsOf } from '../../cluster/faults/table.js';
import type { Fault } from '../../cluster/faults/types.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import type { Bed } from '../bed.js';

/** Waits for the operations that a run has begun. They may outlast their steps, and the load. */
export class RunningOperations {
  readonly #stop = new AbortController();
  readonly #running = new Set<Promise<unknown>>();

  constructor(private readonly bed: Pick<Bed, 'fault'>) {}

  /** Whether any has not ended. */
  get any(): boolean {
    return this.#running.size > 0;
  }

  /** Calls `onEnd` once the operation has ended, with the reason if it was not done. */
  follow(fault: Fault, onEnd: (refused: string | undefined) => Promise<void>): Promise<void> {
    const ended = this.#refusalOf(fault)
      .then(onEnd)
      .finally(() => this.#running.delete(ended));
    this.#running.add(ended);
    return ended;
  }

  /** Gives up on those that are still running. */
  async end(): Promise<void> {
    this.#stop.abort();
    await Promise.all(this.#running);
  }

  async #refusalOf(fault: Fault): Promise<string | undefined> {
    const { signal } = this.#stop;
    // The build has been changed by now, and a service that then exits is a finding of its own.
    const isDone = traitsOf(fault.kind).operatesOn === 'build';
    for (let reason = `${fault.description} did not finish.`; ;) {
      try {
        await this.bed.fault.finished(fault, { signal });
        return undefined;
      } catch (error) {
        if (!signal.aborted) reason = messageOf(error);
        const goesOn = error instanceof TestbedError && error.code === 'timeout';
        if (signal.aborted || !goesOn) return isDone ? undefined : reason;
      }
    }
  }
}
