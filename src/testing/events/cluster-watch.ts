import { processesIn, type GuestCondition } from '../../machines/guests/probe.js';
import { ignored } from '../../util/debug.js';
import type { Bed } from '../bed.js';
import { pause, type Clock } from './clock.js';
import type { RunEvents } from './stream.js';
import { DISK_KINDS } from '../failures/excuses.js';
import type { LeaderSample } from '../reports/types.js';

/** Each sample runs a command in every replica, which takes CPU from the service. */
const INTERVAL_MS = 2000;
/** While a step waits for a change of leader. */
const EAGER = { intervalMs: 400, timeoutMs: 1500 };

/** Under these a service is meant to be down, or may rightly give up. */
export const STOPPING_KINDS: readonly string[] = ['crash', 'power-off', ...DISK_KINDS];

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
  readonly #watching: Promise<unknown>;
  /** By replica, when its latest answer was asked for. One that was held up must not undo that. */
  readonly #askedAt = new Map<number, number>();
  #chartedMs = -Infinity;

  constructor(
    private readonly bed: Watched,
    private readonly clock: Clock,
    private readonly events: RunEvents,
  ) {
    this.sampled = this.#sample(this.#stop.signal);
    this.#watching = this.sampled.then(() =>
      Promise.all([
        this.#every(INTERVAL_MS, (signal) => this.#sample(signal)),
        this.#every(EAGER.intervalMs, (signal) => this.#lookForLeader(signal)),
      ]),
    );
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

  async #every(intervalMs: number, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal } = this.#stop;
    for (;;) {
      await pause(intervalMs, signal);
      if (signal.aborted) return;
      await work(signal);
    }
  }

  /** Does not wait for a replica that hangs, which is often the very leader that is being replaced. */
  async #lookForLeader(signal: AbortSignal): Promise<void> {
    if (!this.events.isAwaited('leader-change')) return;
    const timeMs = this.clock();
    const guests = await this.bed
      .conditions({ signal, timeout: EAGER.timeoutMs })
      .catch(ignored("sampling the replicas' roles"));
    if (guests === undefined) return;
    const replicas = guests.filter(({ id }) => id > 0);
    if (replicas.every(({ phase }) => phase !== 'silent')) this.#chart(replicas, timeMs);
    this.#followLeader(replicas, timeMs);
  }

  #chart(replicas: readonly GuestCondition[], timeMs: number): void {
    if (timeMs < this.#chartedMs) return;
    this.#chartedMs = timeMs;
    const leaders = replicas.filter(({ leader }) => leader).map(({ id }) => id);
    const last = this.#leaders.at(-1);
    if (last === undefined || String(leaders) !== String(last.leaders))
      this.#leaders.push({ timeMs, leaders });
  }

  /** A deposed leader that wakes up and still claims the lead has not taken it. */
  #followLeader(answers: readonly GuestCondition[], timeMs: number): void {
    const replicas = answers.filter(
      ({ id, phase }) => phase !== 'silent' && timeMs >= (this.#askedAt.get(id) ?? -Infinity),
    );
    for (const { id } of replicas) this.#askedAt.set(id, timeMs);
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
  async #sample(signal: AbortSignal | undefined): Promise<void> {
    const timeMs = this.clock();
    try {
      const guests = await this.bed.conditions({ signal });
      const replicas = guests.filter(({ id }) => id > 0);
      this.#chart(replicas, timeMs);
      this.#followLeader(replicas, timeMs);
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
            guest: guest.id,
            name,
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
