import { traitsOf } from '../../cluster/faults/table.js';
import { processesIn, type GuestCondition } from '../../machines/guests/probe.js';
import { ignored } from '../../util/debug.js';
import type { Bed } from '../bed.js';
import { repeat, type Clock } from './clock.js';
import { explainsExit } from './fault-effects.js';
import type { RunEvents } from './stream.js';
import type { FaultWindow } from './types.js';

/** Each sample runs a command in every replica, which takes CPU from the service. */
const INTERVAL_MS = 2000;
/** While a step waits for a change of leader. */
const FAST = { intervalMs: 400, timeoutMs: 1500 };

/** Emits events about who leads and whose service runs, from when it is made until `stop`. */
export class ClusterWatch {
  /** The replica that was last seen to take the lead, even if it is down now or another claims it. */
  lastLeader: number | undefined;
  /** Resolves once the first sample has been tried. */
  readonly sampled: Promise<void>;
  /** The replicas that claimed to lead when they last answered. */
  readonly #claimants = new Set<number>();
  readonly #stop = new AbortController();
  readonly #watching: Promise<unknown>;
  /** By replica, when its latest answer was asked for. An older answer that comes later is ignored. */
  readonly #askedAt = new Map<number, number>();
  #rolesAskedAt = -Infinity;
  #membersAskedAt = -Infinity;

  constructor(
    private readonly bed: Pick<Bed, 'conditions' | 'members' | 'fault'>,
    private readonly clock: Clock,
    private readonly events: RunEvents,
    /** The replicas that were members when last asked, in order. */
    public members: readonly number[] = [],
  ) {
    const { signal } = this.#stop;
    this.sampled = this.#sample(signal);
    this.#watching = this.sampled.then(() =>
      Promise.all([
        repeat(INTERVAL_MS, signal, () => this.#sample(signal)),
        repeat(FAST.intervalMs, signal, () => this.#lookForLeader(signal)),
      ]),
    );
  }

  /** Whether the replicas have answered, and none has ever claimed to lead. */
  get leaderless(): boolean {
    return this.events.all('roles').length > 0 && this.events.leaders.length === 0;
  }

  /** The one replica that claimed to lead when last asked, if there was one. */
  get leader(): number | undefined {
    const { leaders = [] } = this.events.all('roles').at(-1) ?? {};
    return leaders.length === 1 ? leaders[0] : undefined;
  }

  /** Asks for the members now, and not with the next sample. */
  async refreshMembers(): Promise<void> {
    const timeMs = this.clock();
    const members = await this.bed.members().catch(ignored('asking for the members'));
    if (members) this.#setMembers(members, timeMs);
  }

  /** `settled` says that the cluster has had time to recover, and asks for a last sample. */
  async stop(settled: boolean): Promise<void> {
    this.#stop.abort();
    await this.#watching;
    if (settled) await this.#sample(undefined);
  }

  /** Does not wait for a replica that hangs, which is often the leader that is being replaced. */
  async #lookForLeader(signal: AbortSignal): Promise<void> {
    if (!this.events.isAwaited('leader-change')) return;
    const timeMs = this.clock();
    const guests = await this.bed
      .conditions({ signal, timeout: FAST.timeoutMs })
      .catch(ignored("sampling the replicas' roles"));
    if (guests === undefined) return;
    const replicas = this.#membersAmong(guests, timeMs);
    if (replicas.every(({ phase }) => phase !== 'silent')) this.#emitRoles(replicas, timeMs);
    this.#followLeader(replicas, timeMs);
  }

  #membersAmong(guests: readonly GuestCondition[], timeMs: number): GuestCondition[] {
    const members = guests.filter(({ id, member }) => id > 0 && member !== false);
    this.#setMembers(
      members.map(({ id }) => id),
      timeMs,
    );
    return members;
  }

  #setMembers(members: number[], askedAt: number): void {
    if (askedAt < this.#membersAskedAt) return;
    this.#membersAskedAt = askedAt;
    this.members = members;
    for (const id of this.#claimants) if (!members.includes(id)) this.#claimants.delete(id);
  }

  #emitRoles(replicas: readonly GuestCondition[], timeMs: number): void {
    if (timeMs < this.#rolesAskedAt) return;
    this.#rolesAskedAt = timeMs;
    const leaders = replicas.filter(({ leader }) => leader).map(({ id }) => id);
    const last = this.events.all('roles').at(-1);
    if (last === undefined || String(leaders) !== String(last.leaders))
      this.events.emit({ event: 'roles', timeMs, leaders });
  }

  /** A former leader that resumes and still claims the lead does not count as a new leader. */
  #followLeader(answers: readonly GuestCondition[], timeMs: number): void {
    const replicas = answers.filter(
      ({ id, phase }) => phase !== 'silent' && timeMs >= (this.#askedAt.get(id) ?? -Infinity),
    );
    for (const { id } of replicas) this.#askedAt.set(id, timeMs);
    const claiming = replicas.filter(({ leader }) => leader).map(({ id }) => id);
    const newClaimant = claiming.find((id) => !this.#claimants.has(id));
    const before = this.lastLeader;
    const isOnlyAnswer = (id: number): boolean =>
      claiming.length === 1 && id !== before && !this.#claimants.has(before ?? 0);
    for (const { id, phase, service, leader } of replicas) {
      if (leader) this.#claimants.add(id);
      else if (phase === 'ready' && service !== 'paused' && service !== 'stopped')
        this.#claimants.delete(id);
    }
    const replica = (this.lastLeader = newClaimant ?? claiming.find(isOnlyAnswer) ?? before);
    if (before !== undefined && replica !== before)
      this.events.emit({ event: 'leader-change', replica });
  }

  /** A fault whose restart failed stays listed, but the service is no longer meant to be down. */
  #failedToRestart(kind: string, replica: number): boolean {
    const isIt = ({ kind: own, targets, error }: FaultWindow): boolean =>
      own === kind && targets.includes(replica) && error !== undefined;
    return traitsOf(kind).stopsService && this.events.faults.some(isIt);
  }

  /** A sample that fails leaves a gap in a chart, which is no reason to end a run. */
  async #sample(signal: AbortSignal | undefined): Promise<void> {
    const timeMs = this.clock();
    try {
      const guests = await this.bed.conditions({ signal });
      const replicas = this.#membersAmong(guests, timeMs);
      this.#emitRoles(replicas, timeMs);
      this.#followLeader(replicas, timeMs);
      const up = replicas.filter(({ phase }) => phase === 'ready' || phase === 'failed');
      const down = up.filter(({ phase, service }) => phase === 'failed' || service === 'stopped');
      const allRun =
        down.length === 0 && guests.every((each) => processesIn(each, 'exited').length === 0);
      // The ledger also has the faults that other commands have applied.
      const faults = allRun ? [] : await this.bed.fault.list({ signal });
      const excused = faults
        .filter(explainsExit)
        .flatMap(({ kind, targets }) =>
          targets.filter((id) => signal !== undefined || !this.#failedToRestart(kind, id)),
        );
      const processes = guests
        .filter((guest) => !down.includes(guest) && guest.member !== false)
        .flatMap((guest) =>
          processesIn(guest, 'running', 'paused', 'exited').map((name) => ({
            guest: guest.id,
            name,
            running: guest.processes?.[name] !== 'exited',
          })),
        )
        .filter(({ guest, running }) => running || !excused.includes(guest));
      this.events.emit({
        event: 'services',
        timeMs,
        untilMs: this.clock(),
        running: up.filter((each) => !down.includes(each)).map(({ id }) => id),
        stopped: down.map(({ id }) => id).filter((id) => !excused.includes(id)),
        processes,
        final: signal === undefined,
      });
    } catch (error) {
      ignored("sampling the replicas' roles")(error);
    }
  }
}
