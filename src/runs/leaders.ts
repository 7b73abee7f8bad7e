import type { Bed } from './bed.js';
import { pause, type Clock } from './clock.js';
import type { LeaderSample } from './report/types.js';

/** Each sample runs a command in every replica, which takes CPU from the service. */
const INTERVAL_MS = 2000;

/** Follows who leads, from when it is made until `stop`. */
export class LeaderWatch {
  /** Only the changes. */
  readonly #samples: LeaderSample[] = [];
  readonly #stop = new AbortController();
  readonly #watching: Promise<void>;

  constructor(bed: Pick<Bed, 'leaders'>, clock: Clock) {
    this.#watching = this.#watch(bed, clock);
  }

  /** Whether no replica has ever claimed to lead, as with a profile that has no `role` command. */
  get leaderless(): boolean {
    return this.#samples.length > 0 && this.#samples.every(({ leaders }) => leaders.length === 0);
  }

  async stop(): Promise<LeaderSample[]> {
    this.#stop.abort();
    await this.#watching;
    return this.leaderless ? [] : this.#samples;
  }

  async #watch(bed: Pick<Bed, 'leaders'>, clock: Clock): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      const timeMs = clock();
      // A sample that fails leaves a gap in a chart, which is no reason to end a run.
      const leaders = await bed.leaders({ signal }).catch(() => undefined);
      const last = this.#samples.at(-1);
      if (leaders && (last === undefined || String(leaders) !== String(last.leaders))) {
        this.#samples.push({ timeMs, leaders });
      }
      await pause(INTERVAL_MS, signal);
    }
  }
}
