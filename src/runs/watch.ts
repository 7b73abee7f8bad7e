import { processesIn, type GuestCondition } from '../guests/probe.js';
import { ignored } from '../host/debug.js';
import type { Bed } from './bed.js';
import { pause, type Clock } from './clock.js';
import type { RunEvents } from './events.js';
import type { LeaderSample } from './report/types.js';

/** Each sample runs a command in every replica, which takes CPU from the service. */
const INTERVAL_MS = 2000;
/** While a step waits for a change of leader. */
const EAGER_INTERVAL_MS = 400;

/** Under these a service is meant to be down, or may rightly give up. */
export const STOPPING_KINDS: readonly string[] = ['crash', 'power-off', 'disk-error', 'disk-full'];

export interface ServiceSample {
  timeMs: number;
  /** When the last answer had come. A guest that is booting can hold a sample up for seconds. */
  untilMs?: number;
  /** Replicas whose service has a process. */
  running: number[];
  /** Replicas that are up, whose service has none, and on which no listed fault explains that. */
  stopped: number[];
  /** The named processes and helpers that run, and those that have exited. None of a stopped service. */
  processes?: { guest: number; name: string; running: boolean }[];
  /** Taken once everything was healed and had had its time to recover. */
  final: boolean;
}

type Watched = Pick<Bed, 'conditions' | 'fault'>;

/** Follows who leads and whose service runs, from when it is made until `stop`. */
export class ClusterWatch {
  readonly services: ServiceSample[] = [];
  /** The replica that was last seen to take the lead, even if it is down now or has a rival. */
  lastLeader: number | undefined;
  /** Resolves once the first sample has been tried. */
  readonly sampled: Promise<void>;
  /** Those that claimed to lead when they last answered. */
  readonly #claimants = new Set<number>();
  /** Only the changes. */
  readonly #leaders: LeaderSample[] = [];
  readonly #stop = new AbortController();
  readonly #watching: Promise<void>;

  constructor(
    private readonly bed: Watched,
    private readonly clock: Clock,
    private readonly events: RunEvents,
  ) {
    this.sampled = this.#sample(this.#stop.signal);
    this.#watching = this.sampled.then(() => this.#watch());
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
    for (let waitedMs = EAGER_INTERVAL_MS; ; waitedMs += EAGER_INTERVAL_MS) {
      await pause(EAGER_INTERVAL_MS, signal);
      if (signal.aborted) return;
      const due = waitedMs >= INTERVAL_MS;
      if (due || this.events.isAwaited('leader-change')) await this.#sample(signal, due);
      if (due) waitedMs = 0;
    }
  }

  /** A deposed leader that wakes up and still claims the lead has not taken it. */
  #followLeader(replicas: readonly GuestCondition[]): void {
    const claiming = replicas.filter(({ leader }) => leader).map(({ id }) => id);
    const newcomer = claiming.find((id) => !this.#claimants.has(id));
    const before = this.lastLeader;
    const isOnlyAnswer = (id: number): boolean =>
      claiming.length === 1 && id !== before && !this.#claimants.has(before ?? 0);
    for (const { id, phase, service, leader } of replicas) {
      if (leader) this.#claimants.add(id);
      else if (phase === 'ready' && service !== 'paused' && service !== 'stopped')
        this.#claimants.delete(id);
    }
    const replica = (this.lastLeader = newcomer ?? claiming.find(isOnlyAnswer) ?? before);
    if (before !== undefined && replica !== before)
      this.events.emit({ event: 'leader-change', replica });
  }

  /** A sample that fails leaves a gap in a chart, which is no reason to end a run. */
  async #sample(signal: AbortSignal | undefined, withServices = true): Promise<void> {
    const timeMs = this.clock();
    try {
      const guests = await this.bed.conditions({ signal });
      const replicas = guests.filter(({ id }) => id > 0);
      const leaders = replicas.filter(({ leader }) => leader).map(({ id }) => id);
      const last = this.#leaders.at(-1);
      if (last === undefined || String(leaders) !== String(last.leaders)) {
        this.#leaders.push({ timeMs, leaders });
      }
      this.#followLeader(replicas);
      if (!withServices) return;
      const up = replicas.filter(({ phase }) => phase === 'ready' || phase === 'failed');
      const down = up.filter(({ phase, service }) => phase === 'failed' || service === 'stopped');
      const quiet =
        down.length === 0 && guests.every((each) => processesIn(each, 'exited').length === 0);
      const faults = quiet ? [] : await this.bed.fault.list({ signal });
      const excused = faults.flatMap(({ kind, targets }) =>
        STOPPING_KINDS.includes(kind) ? targets : [],
      );
      const processes = guests
        .filter((guest) => !down.includes(guest))
        .flatMap((guest) =>
          processesIn(guest, 'running', 'paused', 'exited').map((name) => ({
            ...{ guest: guest.id, name },
            running: guest.processes?.[name] !== 'exited',
          })),
        )
        .filter(({ guest, running }) => running || !excused.includes(guest));
      this.services.push({
        timeMs,
        untilMs: this.clock(),
        running: up.filter((each) => !down.includes(each)).map(({ id }) => id),
        stopped: down.map(({ id }) => id).filter((id) => !excused.includes(id)),
        ...(processes.length > 0 && { processes }),
        final: signal === undefined,
      });
    } catch (error) {
      ignored("sampling the replicas' roles")(error);
    }
  }
}
