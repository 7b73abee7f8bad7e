import { formatDuration } from '../../../util/quantities.js';
import { pause } from '../../events/clock.js';
import type { ComparisonMeans } from '../../failures/outcome.js';
import { ReplicaStates, type Reading } from './states.js';

/** A way to see the state of each replica. */
export interface StateSource {
  means: ComparisonMeans;
  keys: readonly string[];
  /** Never rejects. */
  read(
    replicas: readonly number[],
    keys: readonly string[],
    signal: AbortSignal,
  ): Promise<Reading[]>;
}

/** A replica that could not be compared: it is stuck behind the others, or its state cannot be read. */
export interface LeftOut {
  replica: number;
  why: 'behind' | 'unreadable';
  /** Whether it had shown a value that another replica had not. */
  differed: boolean;
  /** A sentence. */
  detail: string;
}

export interface ComparisonTimes {
  /** How long nothing must change before a difference is taken to last, or a replica to be stuck. */
  quietMs: number;
  /** No replica counts as stuck before this time of `performance.now()`. */
  backoffEndsAt: number;
  /** How long a wait goes on for replicas that keep changing. */
  changingMs: number;
  /** How long a replica may fail to show its state. */
  unreadableMs: number;
}

const MAX_INTERVAL_MS = 500;
/** However slow a round is, nothing is concluded from fewer than this. */
const MIN_ROUNDS = 2;

/** Reads the replicas in rounds. Each method returns at once when the comparison is over. */
export class Comparison {
  readonly states: ReplicaStates;
  readonly leftOut: LeftOut[] = [];
  /** Why it cannot be told whether the replicas differ for good. */
  undecided: string | undefined;
  readonly #failing = new Map<number, { since: number; rounds: number }>();
  #changedAt = performance.now();
  #quietRounds = 0;

  constructor(
    readonly source: StateSource,
    replicas: readonly number[],
    readonly times: ComparisonTimes,
    readonly signal: AbortSignal,
  ) {
    this.states = new ReplicaStates(replicas, source.keys);
  }

  get agrees(): boolean {
    return this.states.replicas.length > 1 && this.states.differing.length === 0;
  }

  get isOver(): boolean {
    const { states, undecided, signal } = this;
    return this.agrees || states.replicas.length < 2 || undecided !== undefined || signal.aborted;
  }

  /** Reads what differs once more. Returns whether every replica showed the same as before. */
  async round(): Promise<boolean> {
    if (this.isOver) return false;
    const began = performance.now();
    const { replicas, differing } = this.states;
    const readings = await this.source.read(replicas, differing, this.signal);
    if (this.signal.aborted) return false;
    const changed = this.states.add(readings);
    this.#noteErrors(readings, began);
    const isQuiet = !changed && readings.every(({ error }) => error === undefined);
    this.#quietRounds = isQuiet ? this.#quietRounds + 1 : 0;
    if (!isQuiet) this.#changedAt = performance.now();
    return isQuiet;
  }

  /** Reads until no replica has shown a change for `quietMs`. */
  async settle(quietMs: number): Promise<void> {
    const since = performance.now();
    while (!this.isOver) {
      await this.rest();
      const began = performance.now();
      if (!(await this.round())) this.limitChanges(since);
      if (this.#quietRounds >= MIN_ROUNDS && began - this.#changedAt >= quietMs) return;
    }
  }

  /** For a wait that began at `since`, and has just seen another change. Gives up if it has lasted too long. */
  limitChanges(since: number): void {
    const { changingMs } = this.times;
    if (!this.isOver && performance.now() - since > changingMs)
      this.undecided = `They were still changing after ${formatDuration(changingMs)}, twice the recovery timeout.`;
  }

  /** Waits between two rounds. */
  async rest(): Promise<void> {
    if (!this.isOver) await pause(Math.min(MAX_INTERVAL_MS, this.times.quietMs / 10), this.signal);
  }

  leaveOut(replica: number, why: LeftOut['why'], detail: string): void {
    if (this.agrees || !this.states.replicas.includes(replica)) return;
    this.leftOut.push({ replica, why, differed: this.states.differs(replica), detail });
    this.states.leaveOut(replica);
  }

  #noteErrors(readings: readonly Reading[], began: number): void {
    // What fails everywhere is a mistake in the command, which waiting does not cure.
    const failsOnAll = readings.every(({ error, values }) => error && values.size === 0);
    const limitMs = this.times.unreadableMs / (failsOnAll ? 5 : 1);
    for (const { replica, values, error } of readings) {
      if (error === undefined || values.size > 0) this.#failing.delete(replica);
      if (error === undefined) continue;
      const { since = began, rounds = 0 } = this.#failing.get(replica) ?? {};
      this.#failing.set(replica, { since, rounds: rounds + 1 });
      const lastedMs = performance.now() - since;
      const triedEnough = rounds + 1 >= MIN_ROUNDS || lastedMs >= 2 * this.times.quietMs;
      if (triedEnough && lastedMs >= limitMs) this.leaveOut(replica, 'unreadable', error);
    }
  }
}
