import { messageOf } from '../../util/errors.js';
import { sleep } from '../../util/wait.js';
import type { Compacted, Delivery, ServiceClient } from '../clients/operations.js';
import type { Call, CallContext, Turn } from './types.js';

type Changes = Exclude<Delivery, Compacted>;
type WatchAll = NonNullable<ServiceClient['watchAll']>;

/** Between two calls of one watch. */
const GAP_MS = 500;
/** A connection to a guest that lost its power is never closed, and only falls silent. */
const SILENCE_MS = 20_000;
/** How long a watch without a home stays on a replica. It leaves only once it has got a change there. */
const STAY_MS = 3000;
const FINAL_WAIT = { milliseconds: 1000, stepMs: 20 };
const MAX_CHANGES_PER_CALL = 1000;

/** What the watches of a run share. */
export interface WatchedKeys {
  prefix: string;
  includes: (key: string) => boolean;
  /** The highest revision that has been acknowledged. */
  latest: number;
}

/** One connection, and what has arrived on it that no call has returned yet. */
interface Stream {
  replica: number;
  stop: AbortController;
  changes: Changes;
  compacted?: number;
  ended: boolean;
  openedAt: number;
  /** When a call last returned changes. */
  heardAt?: number;
}

/**
 * A watch of all keys that stays open between calls, and through faults. Each call returns what has
 * arrived since the last, or opens it anew from where it was. Any client may make the next call.
 */
export class LastingWatch {
  #after = 0;
  #stream: Stream | undefined;
  #lastReplica: number | undefined;
  #calledAt = -Infinity;
  #busy = false;

  /** `name` is its key among the final reads. One with no `home` moves from replica to replica. */
  constructor(
    readonly name: string,
    private readonly keys: WatchedKeys,
    private readonly home?: number,
  ) {}

  /** Whether it has something to return, or may be opened on the replica of this turn. */
  isDue({ now, replica }: Turn): boolean {
    if (this.#busy || now < this.#calledAt + GAP_MS) return false;
    if (this.#hasNews()) return true;
    const fits = this.home === undefined ? replica !== this.#lastReplica : replica === this.home;
    return fits && !this.#isWorthKeeping(now);
  }

  next(turn: Turn, watchAll: WatchAll): Call {
    return this.#call(turn, watchAll, false);
  }

  /** It waits a little for the last changes, which a replica that was just healed may yet send. */
  final(turn: Turn, watchAll: WatchAll): Call {
    return this.#call(turn, watchAll, true);
  }

  #call({ now, replica }: Turn, watchAll: WatchAll, final: boolean): Call {
    const keeps =
      this.#hasNews() || (final ? this.#stream?.ended === false : this.#isWorthKeeping(now));
    const kept = keeps ? this.#stream : undefined;
    const send: Call['send'] = async (call) => {
      this.#busy = true;
      this.#calledAt = now;
      try {
        const stream = kept ?? (await this.#open(call, watchAll, now));
        if (final) await this.#catchUp(stream, call.signal);
        // What a call takes after its time-out would be missing from the history.
        call.signal.throwIfAborted();
        return this.#take(stream, final ? Infinity : MAX_CHANGES_PER_CALL, now);
      } finally {
        this.#busy = false;
      }
    };
    return {
      f: 'watch-all',
      // The first key of a run is read from each replica, which this one cannot be.
      keys: this.keys.latest > 0 ? [this.name] : [],
      value: { after: this.#after },
      replica: kept?.replica ?? replica,
      send,
    };
  }

  #hasNews(): boolean {
    const { changes = [], compacted } = this.#stream ?? {};
    return changes.length > 0 || compacted !== undefined;
  }

  #isWorthKeeping(now: number): boolean {
    if (this.#stream === undefined || this.#stream.ended) return false;
    const { openedAt, heardAt } = this.#stream;
    return now < (heardAt ?? openedAt) + SILENCE_MS;
  }

  async #open(call: CallContext, watchAll: WatchAll, now: number): Promise<Stream> {
    this.#close();
    const stop = new AbortController();
    const { replica, signal } = call;
    const abort = (): void => stop.abort();
    this.#lastReplica = replica;
    signal.addEventListener('abort', abort);
    const deliveries = watchAll(call, this.keys.prefix, this.#after, stop.signal);
    const stream: Stream = { replica, stop, changes: [], ended: false, openedAt: now };
    try {
      const first = await deliveries.next();
      if (first.done) throw new Error('the watch ended');
      this.#add(stream, first.value);
    } catch (error) {
      throw call.failure(messageOf(error));
    } finally {
      signal.removeEventListener('abort', abort);
    }
    void this.#receive(stream, deliveries);
    return (this.#stream = stream);
  }

  async #receive(stream: Stream, deliveries: AsyncIterable<Delivery>): Promise<void> {
    try {
      for await (const delivery of deliveries) this.#add(stream, delivery);
    } catch {
      // A watch may break at any time. If it cannot be opened again, that call says why.
    }
    stream.ended = true;
  }

  #add(stream: Stream, delivery: Delivery): void {
    if ('compacted' in delivery) stream.compacted = delivery.compacted;
    else
      for (const change of delivery) if (this.keys.includes(change[2])) stream.changes.push(change);
  }

  async #catchUp(stream: Stream, signal: AbortSignal): Promise<void> {
    const lags = (): boolean => (stream.changes.at(-1)?.[0] ?? this.#after) < this.keys.latest;
    const deadline = performance.now() + FINAL_WAIT.milliseconds;
    while (lags() && !stream.ended && !signal.aborted && performance.now() < deadline)
      await sleep(FINAL_WAIT.stepMs);
  }

  #take(stream: Stream, most: number, now: number): Changes | { compacted: number } {
    const changes = stream.changes.splice(0, most);
    const last = changes.at(-1);
    if (last !== undefined) {
      this.#after = last[0];
      stream.heardAt = now;
      if (this.home === undefined && now >= stream.openedAt + STAY_MS) this.#close();
      return changes;
    }
    const { compacted } = stream;
    if (compacted === undefined) return [];
    this.#after = compacted - 1;
    this.#close();
    return { compacted };
  }

  #close(): void {
    this.#stream?.stop.abort();
    this.#stream = undefined;
  }
}
