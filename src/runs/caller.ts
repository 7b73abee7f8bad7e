import * as z from 'zod';
import { messageOf } from '../host/errors.js';
import { formatDuration } from '../host/quantities.js';
import { withDeadline } from '../host/wait.js';
import type { Bed } from './bed.js';
import type { Clock } from './clock.js';
import { Connections, Failure } from './connections.js';
import type { HistoryEvent, Json, Outcome } from '../history/types.js';
import type { Plan } from './plan.js';
import { fromWorkload } from '../workloads/workload-error.js';
import type { Call, Client, Turn } from '../workloads/types.js';

/** What the callers of a run have in common. */
export interface LoadContext {
  bed: Bed;
  plan: Plan;
  clock: Clock;
  /** Those that the final reads are to cover. */
  keys: Set<string>;
  record: (event: HistoryEvent) => void;
}

const MAX_ERROR_LENGTH = 300;
const BACK_OFF_MS = { first: 50, most: 1000 };
/** Clients that are too few to cover the replicas move on this often. */
const VISIT_MS = 5000;

/** Makes the calls of one of the workload's clients, and records how each one ends. */
export class Caller {
  readonly #connections: Connections;
  #process: number;
  #setbacks = 0;

  constructor(
    private readonly context: LoadContext,
    private readonly id: number,
    readonly client: Client,
  ) {
    this.#connections = new Connections(context.bed, context.plan.info.clientPort);
    this.#process = id;
  }

  /** Grows while calls keep going wrong. One alone, such as a lost race, costs nothing. */
  get backOffMs(): number {
    if (this.#setbacks < 2) return 0;
    return Math.min(BACK_OFF_MS.most, BACK_OFF_MS.first * 2 ** (this.#setbacks - 2));
  }

  /** Throws only if the workload is at fault, or the history cannot be written. */
  async call(choose: (turn: Turn) => Call | undefined): Promise<Outcome> {
    const { plan, clock, record } = this.context;
    const turn = this.#turn();
    const call = fromWorkload(plan.workload.name, () => checked(choose(turn)));
    const { f, key, value, replica = turn.replica } = call;
    for (const each of call.keys ?? []) this.context.keys.add(each);
    const process = this.#process;
    record({ process, type: 'invoke', f, key, value, time: clock(), replica });
    const { type, ...ending } = await this.#send(call, replica);
    record({ process, type, f, key, ...ending, time: clock() });
    this.#setbacks = type === 'ok' ? 0 : this.#setbacks + 1;
    // The call may yet take effect, so its process never ends, and another takes its place.
    if (type === 'unknown') this.#process += plan.clients;
    return type;
  }

  close(): void {
    this.#connections.close();
  }

  #turn(): Turn {
    const { clients, info } = this.context.plan;
    const now = this.context.clock();
    const moved = clients < info.replicas ? clients * Math.floor(now / VISIT_MS) : 0;
    return { now, replica: ((this.id + moved) % info.replicas) + 1 };
  }

  async #send(
    call: Call,
    replica: number,
  ): Promise<{ type: Outcome; value?: Json; error?: string }> {
    const { timeoutMs } = this.context.plan;
    const late = new AbortController();
    const onTimeout = (): Error => new TimedOut(`no answer within ${formatDuration(timeoutMs)}`);
    try {
      const sent = Promise.resolve(call.send(this.#connections.lend(replica, late.signal)));
      const value = await withDeadline(sent, { timeoutMs, onTimeout });
      return { type: 'ok', value: value as Json | undefined };
    } catch (error) {
      if (error instanceof TimedOut) {
        late.abort(error);
        this.close();
      }
      const type = error instanceof Failure ? 'fail' : 'unknown';
      return { type, error: messageOf(error).slice(0, MAX_ERROR_LENGTH) };
    }
  }
}

class TimedOut extends Error {}

const callSchema = z.object({
  f: z.string(),
  key: z.string().optional(),
  keys: z.array(z.string()).optional(),
  replica: z.int().min(1).optional(),
  send: z.custom((value) => typeof value === 'function', 'expected a function'),
});

function checked(call: Call | undefined): Call {
  const [issue] = callSchema.safeParse(call).error?.issues ?? [];
  if (issue === undefined) return call as Call;
  throw new Error(
    `it gave a call that is not valid. ${[...issue.path, issue.message].join(': ')}.`,
  );
}
