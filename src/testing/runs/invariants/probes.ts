import type { HistoryEvent, Json } from '../../../checking/history/types.js';
import { groupBy } from '../../../util/collections.js';
import { effectsIn, looksLikeRead } from '../../workloads/effect.js';
import type { Call, Client, Turn } from '../../workloads/types.js';
import { Caller, type LoadContext } from '../caller.js';
import { ReplicaAnswers } from '../replica-answers.js';
import type { StateSource } from './comparison.js';
import type { Reading } from './states.js';
import { asSentence } from './words.js';

/** How many calls a workload may offer before one is a write. */
const MAX_DRAWS = 50;

/** A call and its outcome. */
interface Exchange {
  asked: HistoryEvent;
  answered: HistoryEvent;
}

/** Calls of the run's clients after the final reads. None of them enters the history. */
export class Probes {
  readonly #callers = new Map<string, { caller: Caller; events: HistoryEvent[] }>();
  #markers = 0;

  constructor(
    private readonly run: LoadContext,
    private readonly clients: readonly Client[],
  ) {}

  get hasStaleReads(): boolean {
    return this.clients.every((client) => client.staleRead !== undefined);
  }

  /** Otherwise `write` makes a call of the load, which may overwrite what differs. */
  get hasMarkers(): boolean {
    return this.clients.every((client) => client.writeMarker !== undefined);
  }

  /** The replicas' states as each answers stale reads of `keys`. */
  source(keys: readonly string[]): StateSource {
    return { means: 'reads', keys, read: (...args) => this.read(...args) };
  }

  /** Reads each key from each replica. A replica's reading ends at its first read that fails. */
  async read(
    replicas: readonly number[],
    keys: readonly string[],
    signal: AbortSignal,
  ): Promise<Reading[]> {
    const readings = replicas.map((replica) => ({
      replica,
      values: new Map<string, string>(),
      error: undefined as string | undefined,
      waiting: [...keys],
    }));
    const turns = readings.flatMap((reading) =>
      this.#clientsOf(reading.replica).map((id) => ({ id, reading })),
    );
    const work = async (id: number, reading: (typeof readings)[number]): Promise<void> => {
      const { replica, values, waiting } = reading;
      try {
        for (let key; reading.error === undefined && (key = waiting.pop()) !== undefined;)
          values.set(key, await this.#readOne(id, replica, key, signal));
      } catch (error) {
        reading.error ??= asSentence(error);
      }
    };
    await Promise.all(
      [...groupBy(turns, ({ id }) => id)].map(async ([id, own]) => {
        for (const { reading } of own) await work(id, reading);
      }),
    );
    return readings;
  }

  /** A key that no call has used. */
  newMarker(): string {
    return `marker-${++this.#markers}`;
  }

  /** Makes one acknowledged change through `replica`, to `marker` if the workload can. Throws if it did not. */
  async write(replica: number, marker: string, signal: AbortSignal): Promise<void> {
    const [id = 0] = this.#clientsOf(replica);
    const choose = (client: Client, turn: Turn): Call | undefined => {
      if (client.writeMarker) return client.writeMarker(marker, turn);
      for (let draw = 0; draw < MAX_DRAWS; draw++) {
        const call = client.next(turn);
        if (!looksLikeRead(call)) return call;
      }
      throw new Error('The workload offers only reads.');
    };
    const { asked, answered } = await this.#call(id, replica, choose, signal);
    if (this.hasMarkers) return;
    const { f, key, value: input } = asked;
    const operation = { process: 0, invokeIndex: 0, f, key, input, output: answered.value };
    if (!effectsIn(this.run.plan.workload)({ ...operation, outcome: 'ok' }).changed)
      throw new Error(`The ${f} changed nothing.`);
  }

  close(): void {
    for (const { caller } of this.#callers.values()) caller.close();
  }

  async #readOne(id: number, replica: number, key: string, signal: AbortSignal): Promise<string> {
    const choose = (client: Client, turn: Turn): Call | undefined => {
      const call = client.staleRead?.(key, turn);
      return call && { ...call, replica };
    };
    const { answered } = await this.#call(id, replica, choose, signal);
    return JSON.stringify(answered.value ?? null, sortKeys);
  }

  /** Those that called this replica during the load, since a program may run beside it. */
  #clientsOf(replica: number): number[] {
    const members = this.run.members();
    const place = Math.max(0, members.indexOf(replica));
    const own = [...this.clients.keys()].filter((id) => id % members.length === place);
    return own.length > 0 ? own : [place % this.clients.length];
  }

  /** Throws unless the call is `ok`. */
  async #call(
    id: number,
    replica: number,
    choose: (client: Client, turn: Turn) => Call | undefined,
    signal: AbortSignal,
  ): Promise<Exchange> {
    signal.throwIfAborted();
    const { caller, events } = this.#callerFor(id, replica);
    await caller.call((turn) => choose(caller.client, { ...turn, replica }), signal);
    const [asked, answered] = events.splice(0);
    if (asked && answered?.type === 'ok') return { asked, answered };
    throw new Error(answered?.error ?? 'The call was not made.');
  }

  #callerFor(id: number, replica: number): { caller: Caller; events: HistoryEvent[] } {
    const name = `${id} ${replica}`;
    const known = this.#callers.get(name);
    if (known) return known;
    const events: HistoryEvent[] = [];
    const record = (event: HistoryEvent): void => void events.push(event);
    const caller = new Caller(
      { ...this.run, keys: new Set(), record },
      { id, replica, nextProcess: () => id },
      this.clients[id] as Client,
      new ReplicaAnswers(this.run.plan.timeoutMs),
    );
    this.#callers.set(name, { caller, events });
    return { caller, events };
  }
}

/** The order of an object's keys is no difference between replicas. */
function sortKeys(_: string, value: Json): Json {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
