import { targetsOf } from '../../cluster/faults/plan.js';
import {
  isPermanent,
  processOf,
  stopsGuest,
  traitsOf,
  type FaultRequest,
} from '../../cluster/faults/table.js';
import { needsLeader } from '../../cluster/faults/targets.js';
import type { Fault } from '../../cluster/faults/types.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { formatSeconds } from '../../util/format.js';
import { note, warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import { pause, type Clock } from '../events/clock.js';
import type { ClusterWatch } from '../events/cluster-watch.js';
import { changesMembers, explainsPanic } from '../events/fault-effects.js';
import type { LogFollower } from '../events/log-follower.js';
import type { RunEvents, TriggerEvent } from '../events/stream.js';
import type { FaultWindow } from '../events/types.js';
import { withFile } from '../schedules/any-file.js';
import {
  resolveRunTargets,
  leaderRemovedBy,
  replaceWords,
  usesWords,
  singleReplicaOf,
  RELATIVE_WORDS,
  RUN_WORDS,
} from '../schedules/run-targets.js';
import { isLasting } from '../schedules/types.js';
import type { OperatorCalls } from './operator-calls.js';
import { RunningOperations } from './running-operations.js';

export interface InjectorContext {
  bed: Pick<Bed, 'fault' | 'workspace' | 'guest'>;
  replicas: number;
  clock: Clock;
  watch: Pick<
    ClusterWatch,
    'leaderless' | 'leader' | 'lastLeader' | 'sampled' | 'members' | 'refreshMembers'
  >;
  events: RunEvents;
  context: Context;
  operator?: OperatorCalls;
  logs?: readonly LogFollower[];
}

/** One step's fault, when its time has come. */
export interface DueFault {
  step: number;
  request: FaultRequest;
  /** The longest that it may last. */
  forMs: number;
  cause?: TriggerEvent;
}

/** A fault that is in force. */
export interface AppliedFault {
  /** Heals it once `hold` resolves. For one that ends by itself, this only waits, and no longer than `hold`. */
  healAfter: (hold: Promise<void>) => Promise<void>;
  endsByItself?: true;
}

interface Healed {
  endMs: number;
  error?: string;
}

const ELECTION = { waitMs: 10_000, retryMs: 500 };
/** Each fault is set to heal itself this long after its time, in case this process is killed. */
const FALLBACK_MS = 60_000;

/** Applies and heals the faults of a run. A failure becomes an event, and is never thrown. */
export class Injector {
  /** Faults that keep a guest from running, from when they are asked for until they are healed. */
  readonly #outages = new Set<{ targets?: number[]; ended: Promise<void> }>();
  /** What `that` stands for in a step without an event: the last fault's single replica. */
  #lastTarget: number | undefined;
  readonly #operations: RunningOperations;

  constructor(private readonly run: InjectorContext) {
    this.#operations = new RunningOperations(run);
  }

  /** Returns undefined if there is nothing to heal. */
  async apply(due: DueFault, stop: AbortSignal): Promise<AppliedFault | undefined> {
    const { operator } = this.run;
    const { request } = due;
    await operator?.beforeFault();
    let release = (): void => undefined;
    const outage = {
      targets: undefined as number[] | undefined,
      ended: new Promise<void>((resolve) => (release = resolve)),
    };
    const isOutage = stopsGuest(request);
    if (isOutage) this.#outages.add(outage);
    const end = (): void => void (this.#outages.delete(outage), release());
    const [fault, window] = (stop.aborted ? undefined : await this.#begin(due, stop)) ?? [];
    if (fault === undefined || window === undefined || !isLasting(request)) {
      end();
      await operator?.healed(false);
      return undefined;
    }
    outage.targets = fault.targets;
    const operated = operator?.applied(window);
    const close = async (healed: Healed): Promise<void> => {
      end();
      await this.#catchUpLogs(fault, fault.targets);
      this.run.events.emit({ event: 'heal', step: due.step, ...healed });
      await operator?.healed();
    };
    if (fault.endsByItself) {
      const ended = this.#operations.follow(fault, window, async () => {
        await operated;
        await close({ endMs: this.run.clock() });
      });
      return { healAfter: (hold) => Promise.race([hold, ended]), endsByItself: true };
    }
    if (traitsOf(fault.kind).operatesOn) void this.#operations.follow(fault, window);
    const healAfter = async (hold: Promise<void>): Promise<void> => {
      await Promise.all([hold, operated]);
      await close(await this.#heal(fault, isOutage));
    };
    return { healAfter };
  }

  /** Records the operations that are still running as not done. */
  end(): Promise<void> {
    return this.#operations.end();
  }

  /** Records a step whose fault was not applied. */
  fail(
    { step, request }: DueFault,
    error: string,
    triedMs = this.run.clock(),
    isRefusal = false,
  ): void {
    const { clock, context, events } = this.run;
    const name = nameOf(request);
    const label = [request.kind, ...(name ? [name] : []), ...targetsOf(request)].join(' ').trim();
    const window = {
      step,
      label,
      kind: request.kind,
      name,
      targets: [],
      applied: isRefusal,
      triedMs,
      startMs: triedMs,
      endMs: clock(),
      ...(isRefusal ? { refused: error } : { error }),
    };
    events.emit({ event: 'fault', window });
    if (isRefusal) note(context, `${this.#now()}: ${label} was refused. ${error}`);
    else warn(context, `${this.#now()}: ${label} failed. ${error}`);
  }

  async #begin(due: DueFault, stop: AbortSignal): Promise<[Fault, FaultWindow] | undefined> {
    const { clock, context, watch, events } = this.run;
    const { step, request, forMs, cause } = due;
    const { kind } = request;
    // Every log, since a target such as `leader` is not known yet.
    await this.#catchUpLogs(request);
    const triedMs = clock();
    const leaderBefore = watch.leader;
    const { members } = watch;
    const { operatesOn } = traitsOf(kind);
    const { isChanging } = this.#operations;
    try {
      const { resolved, that } = await this.#resolve(due);
      const isHealed = isLasting(resolved) && !isPermanent(kind);
      const timed = isHealed ? { ...resolved, for: forMs + FALLBACK_MS } : resolved;
      const fault = await this.#inject(timed, stop);
      const leader = leaderBefore ?? watch.leader;
      const window: FaultWindow = {
        step,
        label: fault.description,
        kind,
        name: nameOf(request),
        ...(members.length < this.run.replicas && { members: [...members] }),
        targets: fault.targets,
        applied: !stop.aborted,
        triedMs,
        startMs: clock(),
        endMs: clock(),
        event: cause?.event,
        ...(usesWords(request, RELATIVE_WORDS) && { that }),
        only: processOf(resolved),
        leader: leaderRemovedBy(resolved, fault, leader),
      };
      if (!usesWords(request, ['all-but-that']))
        this.#lastTarget = singleReplicaOf(resolved, fault, leader) ?? this.#lastTarget;
      events.emit({ event: 'fault', window });
      note(context, `${this.#now()}: ${fault.description}${cause ? `, on ${cause.event}` : ''}`);
      return [fault, window];
    } catch (error) {
      // A change may have stopped the service that this fault was for, or a fault the guest of this operation.
      const isInput = error instanceof TestbedError && error.code === 'input';
      const isRefusal = !isInput && !stop.aborted && (operatesOn !== undefined || isChanging);
      this.fail(due, messageOf(error), triedMs, isRefusal);
      return undefined;
    }
  }

  async #resolve({ request, cause }: DueFault): Promise<{ resolved: FaultRequest; that: number }> {
    const { bed, watch, replicas } = this.run;
    if (usesWords(request, RUN_WORDS)) await watch.sampled;
    const { lastLeader = 1, members } = watch;
    const that = cause?.replica ?? this.#lastTarget ?? lastLeader;
    const scene = { replicas, members, leaders: [lastLeader], seed: request.seed ?? 0 };
    const resolved = await withFile(
      resolveRunTargets(request, { replicas, members, lastLeader, that }),
      bed,
      scene,
    );
    return { resolved, that };
  }

  /** `stop` never abandons a request, which could then take effect after the last heal. */
  async #inject(request: FaultRequest, stop: AbortSignal): Promise<Fault> {
    const { bed, clock, watch } = this.run;
    const deadline = clock() + ELECTION.waitMs;
    for (;;) {
      try {
        // In a service without a leader, any replica is as good a target as another.
        return await bed.fault.inject(
          watch.leaderless ? replaceWords(request, { leader: ['random'] }) : request,
          { wait: false },
        );
      } catch (error) {
        const isRetryable = error instanceof TestbedError && error.code === 'fault';
        if (!isRetryable || !needsLeader(targetsOf(request)) || clock() >= deadline) throw error;
        await pause(ELECTION.retryMs, stop);
        if (stop.aborted) throw error;
      }
    }
  }

  /** A fault inside a guest cannot be healed while that is off or paused, so it lasts until then. */
  async #heal(fault: Fault, isOutage: boolean): Promise<Healed> {
    const { bed, clock, context, events } = this.run;
    const blockingOutages = (): Promise<void>[] =>
      [...this.#outages]
        .filter(({ targets }) => !isOutage && (targets?.some(isTarget) ?? true))
        .map(({ ended }) => ended);
    const isTarget = (id: number): boolean => fault.targets.includes(id);
    for (;;) {
      const before = blockingOutages();
      try {
        await bed.fault.heal(fault);
        note(context, `${this.#now()}: healed ${fault.description}`);
        break;
      } catch (cause) {
        const outages = [...before, ...blockingOutages()];
        await Promise.all(outages);
        if (outages.length > 0) continue;
        // The supervisor goes on trying, and the last heal of the run shows whether it can.
        if (traitsOf(fault.kind).operatesOn) return { endMs: clock() };
        const error = messageOf(cause);
        warn(context, `${this.#now()}: ${error}`);
        return { endMs: clock(), error };
      }
    }
    const endMs = clock();
    const restarted = traitsOf(fault.kind).restartsService ? fault.targets : [];
    for (const replica of restarted) if (replica > 0) events.emit({ event: 'restart', replica });
    return { endMs };
  }

  /** Where a fault excuses log lines, the stream must have each line on the right side of it. */
  async #catchUpLogs(fault: { kind: string }, guests?: readonly number[]): Promise<void> {
    if (!explainsPanic(fault) && !changesMembers(fault)) return;
    const logs = (this.run.logs ?? []).filter(({ guest }) => guests?.includes(guest) ?? true);
    await Promise.all(logs.map((log) => log.catchUp()));
  }

  #now(): string {
    return `At ${formatSeconds(this.run.clock())}`;
  }
}

function nameOf(request: FaultRequest): string | undefined {
  return 'name' in request ? request.name : undefined;
}
