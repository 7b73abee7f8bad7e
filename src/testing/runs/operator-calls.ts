import { note, type Context } from '../../util/progress.js';
import type { Operator } from '../workloads/types.js';
import type { Bed } from '../bed.js';
import type { Clock } from '../events/clock.js';
import { warnOf } from './recover.js';
import { formatSeconds } from '../../util/format.js';
import type { FaultWindow } from '../reports/types.js';

/** Calls on a workload's operator as faults come and go, one call at a time. Nothing is thrown. */
export class OperatorCalls {
  /** Why the run cannot be `valid`. */
  readonly reasons: string[] = [];
  #inForce = 0;
  /** Whether a fault has been healed since the operator last heard of that. */
  #untold = false;
  #queue = Promise.resolve();

  constructor(
    private readonly operator: Operator | undefined,
    private readonly setting: { bed: Pick<Bed, 'control'>; clock: Clock; context: Context },
  ) {}

  /** A fault that came in the middle of a failover could leave two leaders, so it waits for that. */
  async beforeFault(): Promise<void> {
    for (let seen; seen !== this.#queue;) await (seen = this.#queue);
    this.#inForce++;
  }

  /** With several faults in force, some replica may be out of the operator's reach. */
  applied({ kind, leader }: FaultWindow): Promise<void> {
    if (this.#inForce > 1 || leader === undefined) return this.#queue;
    return this.#call(() => this.operator?.leaderLost(this.setting.bed.control, kind));
  }

  /** Ends what `beforeFault` began, even for a fault that was never in force. */
  healed(wasInForce = true): Promise<void> {
    this.#untold ||= wasInForce;
    if (--this.#inForce > 0 || !this.#untold || this.setting.context.signal?.aborted)
      return this.#queue;
    this.#untold = false;
    return this.#call(() => this.operator?.healed(this.setting.bed.control));
  }

  #call(work: () => Promise<string | undefined> | undefined): Promise<void> {
    const { clock, context } = this.setting;
    return (this.#queue = this.#queue.then(async () => {
      try {
        const done = await work();
        if (done !== undefined) note(context, `At ${formatSeconds(clock())}: ${done}`);
      } catch (cause) {
        const reason = warnOf(context, "The workload's failover failed", cause);
        if (this.reasons.length === 0) this.reasons.push(reason);
      }
    }));
  }
}
