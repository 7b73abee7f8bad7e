import { setMaxListeners } from 'node:events';
import { drawSeed, seededRandom } from '../host/random.js';
import { allEnded } from '../host/wait.js';
import { Caller, type LoadContext } from './caller.js';
import { pause } from './clock.js';
import { fromWorkload } from '../workloads/workload-error.js';

/** Of all clients together. A long run goes slower, so that its history stays easy to hold. */
const MAX_CALLS_PER_SECOND = 200;
const MAX_CALLS = 300_000;

/** The clients of a run. */
export class Load {
  readonly #callers: Caller[];

  constructor(private readonly context: LoadContext) {
    const { workload, clients, makeClient, schedule } = context.plan;
    const seeds = seededRandom(schedule.seed);
    this.#callers = Array.from({ length: clients }, (_, id) => {
      const client = { id, random: seededRandom(drawSeed(seeds)) };
      return new Caller(
        context,
        id,
        fromWorkload(workload.name, () => makeClient(client)),
      );
    });
  }

  get hasFinalReads(): boolean {
    return this.#callers.every(({ client }) => client.finalRead !== undefined);
  }

  /** Until `stop` aborts, which it does as well if a client throws. Open calls are let finish. */
  async drive(stop: AbortController): Promise<void> {
    const { plan, clock } = this.context;
    const spacingMs = Math.max(1000 / MAX_CALLS_PER_SECOND, plan.schedule.durationMs / MAX_CALLS);
    await this.#each(stop, async (caller) => {
      // Uneven intervals keep the clients from falling into step, in which they would never overlap.
      const due = clock() + 2 * Math.random() * spacingMs * plan.clients;
      await caller.call((turn) => caller.client.next(turn));
      await pause(Math.max(due - clock(), caller.backOffMs), stop.signal);
    });
  }

  /** Reads each key, giving up when none has been read for `patienceMs`. Returns how many are left. */
  async readAll(keys: Iterable<string>, patienceMs: number, signal?: AbortSignal): Promise<number> {
    const { clock } = this.context;
    const waiting = [...keys];
    const stop = new AbortController();
    let left = waiting.length;
    let lastRead = clock();
    await this.#each(stop, async (caller) => {
      if (left === 0 || signal?.aborted || clock() - lastRead > patienceMs) return stop.abort();
      const key = waiting.shift();
      // A key that another client is trying may come back, and this one may have better luck.
      if (key === undefined) return pause(20, stop.signal);
      if ((await caller.call((turn) => caller.client.finalRead?.(key, turn))) === 'ok') {
        [left, lastRead] = [left - 1, clock()];
      } else {
        waiting.push(key);
        await pause(Math.max(50, caller.backOffMs), stop.signal);
      }
    });
    return left;
  }

  close(): void {
    for (const caller of this.#callers) caller.close();
  }

  async #each(stop: AbortController, turn: (caller: Caller) => Promise<void>): Promise<void> {
    setMaxListeners(0, stop.signal);
    const repeat = async (caller: Caller): Promise<void> => {
      try {
        while (!stop.signal.aborted) await turn(caller);
      } finally {
        stop.abort();
      }
    };
    await allEnded(this.#callers.map(repeat));
  }
}
