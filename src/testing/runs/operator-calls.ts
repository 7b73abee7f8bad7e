import { note, type Context } from '../../util/progress.js';
import type { Operator } from '../workloads/types.js';
import type { Bed } from '../bed.js';
import type { Clock } from '../events/clock.js';
import { warnOf } from './recover.js';
import { formatSeconds } from '../../util/format.js';
import type { FaultWindow } from '../events/types.js';
import { doubt, type Failure } from '../failures/failure.js';

/** Calls a workload's operator as faults come and go, one call at a time. Nothing is thrown. */
export class OperatorCalls {
  /** The first call that failed. */
  readonly doubts: Failure[] = [];
  #inForce = 0;
  /** Whether a fault has been healed since the last call of the operator's `healed`. */
  #healPending = false;
  #queue = Promise.resolve();

  constructor(
    private readonly operator: Operator | undefined,
    private readonly run: { bed: Pick<Bed, 'control'>; clock: Clock; context: Context },
  ) {}

  /** A fault that came in the middle of a failover could leave two leaders, so it waits for that. */
  async beforeFault(): Promise<void> {
    for (let seen; seen !== this.#queue;) await (seen = this.#queue);
    this.#inForce++;
  }

  /** With several faults in force, some replica may be out of the operator's reach. */
  applied({ kind, leader }: FaultWindow): Promise<void> {
    if (this.#inForce > 1 || leader === undefined) return this.#queue;
    return this.#call(() => this.operator?.leaderLost(this.run.bed.control, kind));
  }

  /** Ends what `beforeFault` began, even for a fault that was never in force. */
  healed(wasInForce = true): Promise<void> {
    this.#healPending ||= wasInForce;
    if (--this.#inForce > 0 || !this.#healPending || this.run.context.signal?.aborted)
      return this.#queue;
    this.#healPending = false;
    return this.#call(() => this.operator?.healed(this.run.bed.control));
  }

  #call(work: () => Promise<string | undefined> | undefined): Promise<void> {
    const { clock, context } = this.run;
    return (this.#queue = this.#queue.then(async () => {
      try {
        const done = await work();
        if (done !== undefined) note(context, `At ${formatSeconds(clock())}: ${done}`);
      } catch (cause) {
        const reason = warnOf(context, "The workload's failover failed", cause);
        if (this.doubts.length === 0) this.doubts.push(doubt('failover-failed', reason));
      }
    }));
  }
}
