import { targetsOf } from '../../cluster/faults/plan.js';
import type { FaultRequest } from '../../cluster/faults/request.js';
import { processOf } from '../../cluster/faults/table.js';
import { needsLeader } from '../../cluster/faults/targets.js';
import type { Fault } from '../../cluster/faults/types.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { note, warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import { pause, type Clock } from '../events/clock.js';
import type { RunEvent, RunEvents } from '../events/stream.js';
import type { LogExcuses } from '../failures/excuses.js';
import type { OperatorCalls } from './operator-calls.js';
import type { FaultWindow } from '../reports/types.js';
import {
  resolveRunTargets,
  leaderRemovedBy,
  replaceWords,
  usesWords,
  singleReplicaOf,
} from '../schedules/run-targets.js';
import { RELATIVE_WORDS, RUN_WORDS } from '../schedules/run-targets.js';
import { withFile } from '../schedules/any-file.js';
import { isLasting } from '../schedules/types.js';

export interface InjectorContext {
  bed: Pick<Bed, 'fault' | 'workspace' | 'guest'>;
  replicas: number;
  clock: Clock;
  watch: { leaderless: boolean; leader?: number; lastLeader?: number; sampled?: Promise<void> };
  events: RunEvents;
  context: Context;
  operating?: Pick<OperatorCalls, 'beforeFault' | 'applied' | 'healed'>;
  logs?: Pick<LogExcuses, 'beforeFault' | 'applied' | 'healed'>;
}

/** One step's fault, when its time has come. */
export interface DueFault {
  step: number;
  request: FaultRequest;
  /** The longest that it may last. */
  forMs: number;
  cause?: RunEvent;
}

/** A fault in force. `hold` returns when it is to be healed, and this when it has been. */
export type HealAfter = (hold: Promise<void>) => Promise<void>;

const ELECTION = { waitMs: 10_000, retryMs: 500 };
/** Each fault is set to heal itself this long after its time, in case this process is killed. */
const FALLBACK_MS = 60_000;
/** Healing one of these starts the service anew. */
const RESTARTING_KINDS: readonly string[] = ['crash', 'power-off', 'disk-error'];

/** Applies and heals the faults of a run. One that fails is recorded, and never thrown. */
export class Injector {
  readonly windows: FaultWindow[] = [];
  /** Faults that keep a guest from running, from when they are asked for until they are healed. */
  readonly #outages = new Set<{ targets?: number[]; ended: Promise<void> }>();
  #victim: number | undefined;

  constructor(private readonly setting: InjectorContext) {}

  /** Returns undefined if there is nothing to heal. */
  async apply(order: DueFault, stop: AbortSignal): Promise<HealAfter | undefined> {
    const { operating } = this.setting;
    const { request } = order;
    await operating?.beforeFault();
    let release = (): void => undefined;
    const outage = {
      targets: undefined as number[] | undefined,
      ended: new Promise<void>((resolve) => (release = resolve)),
    };
    const isOutage = stopsGuest(request);
    if (isOutage) this.#outages.add(outage);
    const end = (): void => void (this.#outages.delete(outage), release());
    const [fault, window] = (stop.aborted ? undefined : await this.#begin(order, stop)) ?? [];
    if (fault === undefined || window === undefined || !isLasting(request)) {
      end();
      await operating?.healed(false);
      return undefined;
    }
    outage.targets = fault.targets;
    const operated = operating?.applied(window);
    return async (hold) => {
      await Promise.all([hold, operated]);
      await this.#heal(fault, window, isOutage);
      end();
      await this.setting.logs?.healed(window);
      await operating?.healed();
    };
  }

  /** Records a step whose fault was not applied. */
  fail({ step, request }: DueFault, error: string, triedMs = this.setting.clock()): void {
    const { clock, context } = this.setting;
    const label = [request.kind, ...targetsOf(request)].join(' ').trim();
    this.windows.push({
      step,
      label,
      kind: request.kind,
      targets: [],
      applied: false,
      triedMs,
      startMs: triedMs,
      endMs: clock(),
      error,
    });
    warn(context, `${this.#now()}: ${label} failed. ${error}`);
  }

  async #begin(order: DueFault, stop: AbortSignal): Promise<[Fault, FaultWindow] | undefined> {
    const { clock, context, watch, logs } = this.setting;
    const { step, request, forMs, cause } = order;
    const { kind } = request;
    await logs?.beforeFault(kind);
    const triedMs = clock();
    const leaderBefore = watch.leader;
    try {
      const { aimed, that } = await this.#resolve(order);
      const timed = isLasting(aimed) ? { ...aimed, for: forMs + FALLBACK_MS } : aimed;
      const fault = await this.#inject(timed, stop);
      const leader = leaderBefore ?? watch.leader;
      const window: FaultWindow = {
        step,
        label: fault.description,
        kind,
        targets: fault.targets,
        applied: !stop.aborted,
        triedMs,
        startMs: clock(),
        endMs: clock(),
        event: cause?.event,
        ...(usesWords(request, RELATIVE_WORDS) && { that }),
        only: processOf(aimed),
        leader: leaderRemovedBy(aimed, fault, leader),
      };
      if (!usesWords(request, ['all-but-that']))
        this.#victim = singleReplicaOf(aimed, fault, leader) ?? this.#victim;
      this.windows.push(window);
      logs?.applied(window);
      note(context, `${this.#now()}: ${fault.description}${cause ? `, on ${cause.event}` : ''}`);
      return [fault, window];
    } catch (error) {
      this.fail(order, messageOf(error), triedMs);
      return undefined;
    }
  }

  async #resolve({ request, cause }: DueFault): Promise<{ aimed: FaultRequest; that: number }> {
    const { bed, watch, replicas } = this.setting;
    if (usesWords(request, RUN_WORDS)) await watch.sampled;
    const { lastLeader = 1 } = watch;
    const that = cause?.replica ?? this.#victim ?? lastLeader;
    const scene = { replicas, leaders: [lastLeader], seed: request.seed ?? 0 };
    const aimed = await withFile(
      resolveRunTargets(request, { replicas, lastLeader, that }),
      bed,
      scene,
    );
    return { aimed, that };
  }

  /** `stop` never abandons a request, which could then take effect after the last heal. */
  async #inject(request: FaultRequest, stop: AbortSignal): Promise<Fault> {
    const { bed, clock, watch } = this.setting;
    const deadline = clock() + ELECTION.waitMs;
    for (;;) {
      try {
        // In a service without a leader, any replica is as good a target as another.
        return await bed.fault.inject(
          watch.leaderless ? replaceWords(request, { leader: ['random'] }) : request,
        );
      } catch (error) {
        const mayPass = error instanceof TestbedError && error.code === 'fault';
        if (!mayPass || !needsLeader(targetsOf(request)) || clock() >= deadline) throw error;
        await pause(ELECTION.retryMs, stop);
        if (stop.aborted) throw error;
      }
    }
  }

  /** A fault inside a guest cannot be healed while that is off or paused, so it lasts until then. */
  async #heal(fault: Fault, window: FaultWindow, isOutage: boolean): Promise<void> {
    const { bed, clock, context, events } = this.setting;
    const inTheWay = (): Promise<void>[] =>
      [...this.#outages]
        .filter(({ targets }) => !isOutage && (targets?.some(isTarget) ?? true))
        .map(({ ended }) => ended);
    const isTarget = (id: number): boolean => fault.targets.includes(id);
    for (;;) {
      const before = inTheWay();
      try {
        await bed.fault.heal(fault);
        note(context, `${this.#now()}: healed ${fault.description}`);
        break;
      } catch (error) {
        const outages = [...before, ...inTheWay()];
        await Promise.all(outages);
        if (outages.length > 0) continue;
        window.error = messageOf(error);
        warn(context, `${this.#now()}: ${window.error}`);
        break;
      }
    }
    window.endMs = clock();
    if (window.error !== undefined || !RESTARTING_KINDS.includes(window.kind)) return;
    for (const replica of fault.targets)
      if (replica > 0) events.emit({ event: 'restart', replica });
  }

  #now(): string {
    return `At ${(this.setting.clock() / 1000).toFixed(1)} s`;
  }
}

function stopsGuest(request: FaultRequest): boolean {
  if (request.kind !== 'pause') return request.kind === 'power-off';
  return !request.process && !('only' in request && request.only);
}
