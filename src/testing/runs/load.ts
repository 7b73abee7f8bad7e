import { setMaxListeners } from 'node:events';
import { drawSeed, seededRandom } from '../../util/random.js';
import { allEnded } from '../../util/wait.js';
import type { ClientId } from '../clients/own/types.js';
import { pause } from '../events/clock.js';
import type { Call, Turn } from '../workloads/types.js';
import { fromWorkload } from '../workloads/workload-error.js';
import { Caller, type LoadContext } from './caller.js';
import { Probes } from './invariants/probes.js';
import { Pace } from './pace.js';
import { ReplicaAnswers } from './replica-answers.js';
import { Spares } from './spares.js';

/** The process ids of spare clients begin here. Below it, the remainder by `clients` tells the client. */
const FIRST_SPARE_PROCESS = 1_000_000;
const MIN_HANGING_READS = 3;

/** The clients of a run. */
export class Load {
  /** For looking into the replicas once the final reads are made. */
  readonly probes: Probes;
  readonly #callers: Caller[];
  readonly #spares: Spares;
  readonly #answers: ReplicaAnswers;

  constructor(private readonly context: LoadContext) {
    const { workload, clients, makeClient, schedule, own } = context.plan;
    this.#answers = new ReplicaAnswers(context.plan.timeoutMs);
    const seeds = seededRandom(schedule.seed);
    let spareProcess = FIRST_SPARE_PROCESS;
    const make = (clientId: ClientId, replica?: number): Caller => {
      const { id, spare } = clientId;
      const service = own?.session?.connect(clientId, own.client.lacking);
      const given = { id, random: seededRandom(drawSeed(seeds)), ...(service && { service }) };
      const nextProcess = (last = id - clients): number =>
        !spare && last + clients < FIRST_SPARE_PROCESS ? last + clients : spareProcess++;
      const client = fromWorkload(workload.name, () => makeClient(given));
      return new Caller(context, { ...clientId, replica, nextProcess }, client, this.#answers);
    };
    this.#callers = Array.from({ length: clients }, (_, id) => make({ id }));
    this.#spares = new Spares(context, this.#callers, make);
    this.probes = new Probes(
      context,
      this.#callers.map(({ client }) => client),
    );
  }

  get hasFinalReads(): boolean {
    return this.#callers.every(({ client }) => client.finalRead !== undefined);
  }

  /** The different errors that the clients' last calls ended with. */
  get lastErrors(): string[] {
    return [...new Set(this.#callers.flatMap(({ lastError }) => lastError ?? []))];
  }

  /** Until `stop` aborts, which it does as well if a client throws. Open calls may finish first. */
  async drive(stop: AbortController): Promise<void> {
    const { plan, clock, bed } = this.context;
    const driving = this.#each(stop, (caller) => {
      const pace = new Pace(clock, (1000 * plan.clients) / plan.rate);
      return async () => {
        pace.begin();
        await caller.call(caller.next, stop.signal);
        await pace.rest(caller.backOffMs, stop.signal);
      };
    });
    await allEnded([driving, this.#spares.drive(stop)]);
    const { problem } = this.#spares;
    if (problem === undefined) return;
    const message = `The run went on without spare clients. ${problem}`;
    bed.emit('progress', { type: 'warning', message });
  }

  /** Reads each key, giving up when none has been read for `stallLimitMs`. Returns how many are left. */
  async readAll(
    keys: Iterable<string>,
    stallLimitMs: number,
    signal?: AbortSignal,
  ): Promise<number> {
    const { clock } = this.context;
    const waiting = [...keys];
    const stop = new AbortController();
    let left = waiting.length;
    let lastRead = clock();
    await this.#each(stop, (caller) => async () => {
      if (left === 0 || signal?.aborted || clock() - lastRead > stallLimitMs) return stop.abort();
      const key = waiting.shift();
      // Another client's read may fail, and its key then returns to the queue.
      if (key === undefined) return pause(20, stop.signal);
      if ((await caller.call((turn) => caller.finalRead(key, turn), stop.signal)) === 'ok') {
        left = left - 1;
        lastRead = clock();
      } else {
        waiting.push(key);
        await pause(Math.max(50, caller.backOffMs), stop.signal);
      }
    });
    return left;
  }

  /** If the replica left its last call unanswered, reads from it until it answers or `limitMs` is over. */
  async hangs(
    replica: number,
    key: string,
    limitMs: number,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { clock } = this.context;
    const answers = this.#answers;
    const caller = this.#callers[this.context.members().indexOf(replica)] ?? this.#callers[0];
    if (caller === undefined || !answers.followersServe) return false;
    const before = answers.unanswered(replica);
    const deadline = clock() + limitMs;
    for (let tries = 0; answers.unanswered(replica) > 0; tries++) {
      // The workload has sent the read elsewhere, or the run was interrupted.
      if (signal.aborted || answers.unanswered(replica) !== before + tries) return false;
      if (clock() > deadline && tries >= MIN_HANGING_READS) return true;
      const read = (turn: Turn): Call => ({
        replica,
        ...caller.finalRead(key, { ...turn, replica }),
      });
      await caller.call(read, signal);
    }
    return false;
  }

  close(): void {
    for (const caller of [...this.#callers, ...this.#spares.callers]) caller.close();
    this.probes.close();
  }

  async #each(
    stop: AbortController,
    turnOf: (caller: Caller) => () => Promise<void>,
  ): Promise<void> {
    setMaxListeners(0, stop.signal);
    const repeat = async (caller: Caller): Promise<void> => {
      const turn = turnOf(caller);
      try {
        while (!stop.signal.aborted) await turn();
      } finally {
        stop.abort();
      }
    };
    await allEnded(this.#callers.map(repeat));
  }
}
