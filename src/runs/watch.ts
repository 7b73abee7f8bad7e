import { ignored } from '../host/debug.js';
import type { Bed } from './bed.js';
import { pause, type Clock } from './clock.js';
import type { LeaderSample } from './report/types.js';

/** Each sample runs a command in every replica, which takes CPU from the service. */
const INTERVAL_MS = 2000;

/** Under these a service is meant to be down, or may rightly give up. */
export const STOPPING_KINDS: readonly string[] = ['crash', 'power-off', 'disk-error', 'disk-full'];

export interface ServiceSample {
  timeMs: number;
  /** Replicas whose service has a process. */
  running: number[];
  /** Replicas that are up, whose service has none, and on which no listed fault explains that. */
  stopped: number[];
  /** Taken once everything was healed and had had its time to recover. */
  final: boolean;
}

type Watched = Pick<Bed, 'conditions' | 'fault'>;

/** Follows who leads and whose service runs, from when it is made until `stop`. */
export class ClusterWatch {
  readonly services: ServiceSample[] = [];
  /** Only the changes. */
  readonly #leaders: LeaderSample[] = [];
  readonly #stop = new AbortController();
  readonly #watching: Promise<void>;

  constructor(
    private readonly bed: Watched,
    private readonly clock: Clock,
  ) {
    this.#watching = this.#watch();
  }

  /** Whether no replica has ever claimed to lead, as with a profile that has no `role` command. */
  get leaderless(): boolean {
    return this.#leaders.length > 0 && this.#leaders.every(({ leaders }) => leaders.length === 0);
  }

  /** The one replica that claimed to lead when last asked, if there was one. */
  get leader(): number | undefined {
    const { leaders = [] } = this.#leaders.at(-1) ?? {};
    return leaders.length === 1 ? leaders[0] : undefined;
  }

  /** `settled` says that the cluster has had its time to recover, and asks for a last sample. */
  async stop(settled: boolean): Promise<LeaderSample[]> {
    this.#stop.abort();
    await this.#watching;
    if (settled) await this.#sample(undefined);
    return this.leaderless ? [] : this.#leaders;
  }

  async #watch(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      await this.#sample(signal);
      await pause(INTERVAL_MS, signal);
    }
  }

  /** A sample that fails leaves a gap in a chart, which is no reason to end a run. */
  async #sample(signal: AbortSignal | undefined): Promise<void> {
    const timeMs = this.clock();
    try {
      const replicas = (await this.bed.conditions({ signal })).filter(({ id }) => id > 0);
      const leaders = replicas.filter(({ leader }) => leader).map(({ id }) => id);
      const last = this.#leaders.at(-1);
      if (last === undefined || String(leaders) !== String(last.leaders)) {
        this.#leaders.push({ timeMs, leaders });
      }
      const up = replicas.filter(({ phase }) => phase === 'ready' || phase === 'failed');
      const down = up.filter(({ phase, service }) => phase === 'failed' || service === 'stopped');
      const faults = down.length === 0 ? [] : await this.bed.fault.list({ signal });
      const excused = faults.flatMap(({ kind, targets }) =>
        STOPPING_KINDS.includes(kind) ? targets : [],
      );
      this.services.push({
        timeMs,
        running: up.filter((each) => !down.includes(each)).map(({ id }) => id),
        stopped: down.map(({ id }) => id).filter((id) => !excused.includes(id)),
        final: signal === undefined,
      });
    } catch (error) {
      ignored("sampling the replicas' roles")(error);
    }
  }
}
