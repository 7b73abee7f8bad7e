import type { HistoryEvent, Json, Outcome } from '../../checking/history/types.js';
import { ignored } from '../../util/debug.js';
import { messageOf } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { MAX_TIMER_MS, withDeadline } from '../../util/wait.js';
import type { Bed } from '../bed.js';
import type { ClientId } from '../clients/own/types.js';
import type { Clock } from '../events/clock.js';
import type { Call, Client, Turn } from '../workloads/types.js';
import { fromWorkload } from '../workloads/workload-error.js';
import { Connections, CallFailed } from './connections.js';
import type { ReplicaAnswers } from './replica-answers.js';
import type { RunPlan } from './types.js';

/** What the callers of a run have in common. */
export interface LoadContext {
  bed: Bed;
  plan: RunPlan;
  clock: Clock;
  /** Those that the final reads are to cover. */
  keys: Set<string>;
  /** The replicas that are members now, in order. */
  members: () => readonly number[];
  /** How often a fault has stopped every member. */
  outages?: () => number;
  record: (event: HistoryEvent) => void;
}

/** Which client of the run this is, and where its calls go. */
export interface ClientSlot extends ClientId {
  /** The process id of its next call, given that of its last, which may yet take effect. */
  nextProcess: (last?: number) => number;
  /** Set for a client that always calls the same replica. */
  replica?: number;
}

type CallResult = { type: Outcome; value?: Json; error?: string };

const MAX_ERROR_LENGTH = 300;
const BACK_OFF_MS = { first: 50, most: 600 };
/** With fewer clients than replicas, each client changes its replica this often. */
const REPLICA_TURN_MS = 5000;

/** Makes the calls of one of the workload's clients, and records how each one ends. */
export class Caller {
  /** When it began the call that it is making, or began to wait for its program. */
  busySince: number | undefined;
  /** By replica, when it last began a call. */
  readonly lastCalls: number[] = [];
  /** Of its last call, unless that succeeded. */
  lastError: string | undefined;
  readonly #connections: Connections;
  #process: number | undefined;
  #failuresInRow = 0;

  constructor(
    private readonly context: LoadContext,
    private readonly slot: ClientSlot,
    readonly client: Client,
    private readonly answers: ReplicaAnswers,
  ) {
    this.#connections = new Connections(context.bed, context.plan.info.clientPort);
  }

  /** Grows while calls keep going wrong. A single failure, such as a lost race, causes no wait. */
  get backOffMs(): number {
    if (this.#failuresInRow < 2) return 0;
    return Math.min(BACK_OFF_MS.most, BACK_OFF_MS.first * 2 ** (this.#failuresInRow - 2));
  }

  readonly next = (turn: Turn): Call =>
    fromWorkload(this.context.plan.workload.name, () => checked(this.client.next(turn)));

  finalRead(key: string, turn: Turn): Call {
    const { name } = this.context.plan.workload;
    return fromWorkload(name, () => checked(this.client.finalRead?.(key, turn)));
  }

  /**
   * Makes the call that is chosen, if one is. It throws only if the workload is at fault, or the
   * history cannot be written.
   */
  async call(
    choose: (turn: Turn) => Call | undefined,
    stop: AbortSignal,
  ): Promise<Outcome | undefined> {
    const { plan, clock, record } = this.context;
    this.busySince = clock();
    try {
      if (plan.own) {
        const ready = await this.ready(this.#turn().replica, stop);
        // A regular client goes on, so that the history shows its calls fail.
        if (stop.aborted || (!ready && this.slot.spare)) return undefined;
      }
      const turn = this.#turn();
      const call = choose(turn);
      if (call === undefined) return undefined;
      const { f, key, value } = call;
      const replica = this.#member(call.replica ?? turn.replica);
      for (const each of call.keys ?? []) this.context.keys.add(each);
      const process = (this.#process ??= this.slot.nextProcess());
      const time = (this.lastCalls[replica] = clock());
      record({ process, type: 'invoke', f, key, value, time, replica });
      const { type, value: answer, error } = await this.#send(call, replica);
      record({ process, type, f, key, value: answer, error, time: clock() });
      this.answers.add(replica, type, clock() - time);
      this.lastError = error;
      this.#failuresInRow = type === 'ok' ? 0 : this.#failuresInRow + 1;
      // The call may yet take effect, so its process never ends, and another takes its place.
      if (type === 'unknown') this.#process = this.slot.nextProcess(process);
      return type;
    } finally {
      this.busySince = undefined;
    }
  }

  /** Waits, for one time-out at most, until the user's own client has started or been restarted. */
  async ready(replica: number, signal?: AbortSignal): Promise<boolean> {
    const { own, timeoutMs } = this.context.plan;
    if (own?.session === undefined) return true;
    const started = own.session.transport.ready(this.slot, replica).then(() => true);
    const deadline = { timeoutMs, signal };
    return (await withDeadline(started, deadline).catch(ignored('starting a client'))) ?? false;
  }

  close(): void {
    this.#connections.close();
  }

  #turn(): Turn {
    const { clients } = this.context.plan;
    const members = this.context.members();
    const now = this.context.clock();
    const moved = clients < members.length ? clients * Math.floor(now / REPLICA_TURN_MS) : 0;
    const { replica = members[(this.slot.id + moved) % members.length] ?? 1 } = this.slot;
    return { now, replica: this.#member(replica), outages: this.context.outages?.() ?? 0 };
  }

  /** A call for a replica that is no member goes to one that is. */
  #member(replica: number): number {
    const members = this.context.members();
    if (members.includes(replica) || replica > this.context.plan.info.replicas) return replica;
    return members[(replica + this.slot.id) % members.length] ?? replica;
  }

  #send(call: Call, replica: number): Promise<CallResult> {
    const { timeoutMs } = this.context.plan;
    const late = new AbortController();
    return new Promise((resolve) => {
      const end = (ending: CallResult): void => {
        clearTimeout(timer);
        resolve(ending);
      };
      const fail = (error: unknown): void => {
        const type = error instanceof CallFailed ? 'fail' : 'unknown';
        end({ type, error: messageOf(error).slice(0, MAX_ERROR_LENGTH) });
      };
      const expire = (): void => {
        const error = new Error(`no answer within ${formatDuration(timeoutMs)}`);
        fail(error);
        late.abort(error);
        this.#connections.abandonCalls();
      };
      const timer = setTimeout(expire, Math.min(timeoutMs, MAX_TIMER_MS));
      try {
        const sent = Promise.resolve(call.send(this.#connections.contextFor(replica, late)));
        sent.then((value) => end({ type: 'ok', value: value as Json | undefined }), fail);
      } catch (error) {
        fail(error);
      }
    });
  }
}

/** By hand, since a schema takes longer than all the rest of a call. */
function checked(call: Call | undefined): Call {
  const { f, key, keys = [], replica = 1, send } = Object(call) as Partial<Call>;
  const isText = (value: unknown): boolean => typeof value === 'string';
  const problem =
    (!isText(f) && 'f: expected a string') ||
    (key !== undefined && !isText(key) && 'key: expected a string') ||
    (!(Array.isArray(keys) && keys.every(isText)) && 'keys: expected a list of strings') ||
    (!(Number.isInteger(replica) && replica >= 1) && 'replica: expected a number from 1') ||
    (typeof send !== 'function' && 'send: expected a function');
  if (problem === false) return call as Call;
  throw new Error(`it gave a call that is not valid. ${problem}.`);
}
