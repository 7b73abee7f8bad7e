import { replicaIds } from '../../machines/workspace/topology.js';
import { messageOf } from '../../util/errors.js';
import { allEnded } from '../../util/wait.js';
import type { ClientId } from '../clients/own/types.js';
import { pause } from '../events/clock.js';
import { looksLikeRead } from '../workloads/effect.js';
import type { Call, Turn } from '../workloads/types.js';
import type { Caller, LoadContext } from './caller.js';
import type { RunPlan } from './types.js';

/** While a call hangs, each replica gets a new one at least this often. */
export const SPARE_GAP_MS = 700;
/** A call that has been open for this long hangs. */
const HANG_MS = 300;
const POLL_MS = 50;
/** How many calls a spare client may offer before one is a read. */
const MAX_DRAWS = 16;

/** The spare client number `index` of a replica. Their ids follow those of the regular clients. */
export function spareClientId(
  { clients, info }: RunPlan,
  replica: number,
  index: number,
): ClientId {
  return { id: clients + index * info.replicas + replica - 1, spare: true };
}

/**
 * Further clients of the workload, which call a replica that has had no new call for a while because
 * calls hang. Each makes one call at a time like any other, so a workload needs to know nothing of them.
 */
export class Spares {
  /** Why there are none any more, if the workload failed with them. */
  problem: string | undefined;
  readonly #pools = new Map<number, Caller[]>();
  /** Replicas on which a spare client has a write open. There is never a second. */
  readonly #writing = new Set<number>();

  constructor(
    private readonly context: LoadContext,
    private readonly regular: readonly Caller[],
    private readonly make: (clientId: ClientId, replica: number) => Caller,
  ) {}

  get callers(): Caller[] {
    return [...this.#pools.values()].flat();
  }

  /** Until `stop` aborts, which it does as well if a call cannot be recorded. */
  async drive(stop: AbortController): Promise<void> {
    const { info, spareClients } = this.context.plan;
    if (spareClients === 0) return;
    await allEnded(replicaIds(info.replicas).map((replica) => this.#cover(replica, stop)));
  }

  async #cover(replica: number, stop: AbortController): Promise<void> {
    const { clock, plan } = this.context;
    const gapMs = Math.max(SPARE_GAP_MS, (1000 * plan.info.replicas) / plan.rate);
    const open = new Set<Promise<void>>();
    let launched = -Infinity;
    while (!stop.signal.aborted && this.problem === undefined) {
      const callers = [...this.regular, ...this.callers];
      const now = clock();
      const last = Math.max(launched, ...callers.map(({ lastCalls }) => lastCalls[replica] ?? 0));
      const hangs = callers.some(({ busySince = now }) => now - busySince >= HANG_MS);
      const isDue = hangs && now - last >= gapMs && this.context.members().includes(replica);
      const caller = isDue ? this.#idle(replica) : undefined;
      if (caller !== undefined) launched = now;
      // Waited for here, so that a program that starts slowly is not started many times over.
      if (caller !== undefined && (await caller.ready(replica, stop.signal))) {
        const call = this.#call(caller, replica, stop.signal);
        open.add(call);
        call.then(
          () => open.delete(call),
          () => stop.abort(),
        );
        // The next one gets ready meanwhile, since a program takes a while to start.
        void this.#idle(replica)?.ready(replica);
      }
      await pause(Math.max(POLL_MS, last + gapMs - clock()), stop.signal);
    }
    await allEnded([...open]);
  }

  /** The first that is free, so that no more programs are started than are needed. */
  #idle(replica: number): Caller | undefined {
    const { plan } = this.context;
    const pool = this.#pools.get(replica) ?? [];
    this.#pools.set(replica, pool);
    const idle = pool.find(({ busySince }) => busySince === undefined);
    if (idle !== undefined || pool.length === plan.spareClients) return idle;
    const made = this.#guarded(() => this.make(spareClientId(plan, replica, pool.length), replica));
    if (made !== undefined) pool.push(made);
    return made;
  }

  async #call(caller: Caller, replica: number, stop: AbortSignal): Promise<void> {
    const mayWrite = this.context.plan.workload.spareCalls === 'any';
    let writes = false;
    const choose = (turn: Turn): Call | undefined => {
      const readOnly = !mayWrite || this.#writing.has(replica);
      for (let draw = 0; draw < MAX_DRAWS; draw++) {
        const call = caller.next({ ...turn, readOnly });
        if (this.#isRead(call)) return call;
        if (readOnly) continue;
        writes = true;
        this.#writing.add(replica);
        return call;
      }
      return undefined;
    };
    try {
      await caller.call((turn) => this.#guarded(() => choose(turn)), stop);
    } finally {
      if (writes) this.#writing.delete(replica);
    }
  }

  #isRead(call: Call): boolean {
    const { effectOf } = this.context.plan.workload;
    if (effectOf === undefined || !looksLikeRead(call)) return looksLikeRead(call);
    const { f, key, value: input } = call;
    try {
      return !effectOf({ process: 0, f, key, input, outcome: 'ok', invokeIndex: 0 }).changed;
    } catch {
      return false; // It cannot tell without an answer.
    }
  }

  /** A workload may have room for no more clients than it was told of, and that must not end the run. */
  #guarded<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.problem ??= messageOf(error);
      return undefined;
    }
  }
}
