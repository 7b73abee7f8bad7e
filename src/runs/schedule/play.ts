import { targetsOf } from '../../faults/plan.js';
import type { FaultRequest, Target } from '../../faults/request.js';
import { needsLeader } from '../../faults/targets.js';
import type { Fault } from '../../faults/types.js';
import { messageOf, TestbedError } from '../../host/errors.js';
import { note, warn, type Context } from '../../host/progress.js';
import { drawSeed, seededRandom } from '../../host/random.js';
import type { Bed } from '../bed.js';
import { pause, type Clock } from '../clock.js';
import type { LogExcuses } from '../findings/excuses.js';
import type { Operating } from '../operating.js';
import type { FaultWindow } from '../report/types.js';
import { isLasting, type Schedule, type ScheduleStep } from './types.js';

interface Setting {
  bed: Pick<Bed, 'fault'>;
  clock: Clock;
  watch: { leaderless: boolean; leader?: number };
  context: Context;
  operating?: Pick<Operating, 'applied' | 'healed'>;
  logs?: Pick<LogExcuses, 'beforeFault' | 'applied' | 'healed'>;
}

/** A fault in force: when the schedule has it end, and when it really was healed. */
interface Running {
  dueMs: number;
  healed: Promise<number>;
}

/** After a slow heal, the cluster still gets its planned quiet, up to this much. */
const QUIET_MS = 5000;
const ELECTION = { waitMs: 10_000, retryMs: 500 };
/** Each fault is set to heal itself this long after its time, in case this process is killed. */
const FALLBACK_MS = 60_000;

/** Applies the steps of a schedule and heals them. A fault that fails is recorded, never thrown. */
export class SchedulePlayer {
  readonly windows: FaultWindow[] = [];

  constructor(private readonly setting: Setting) {}

  /** Steps overlap only where the schedule has them overlap. `stop` heals those in force. */
  async play({ seed, durationMs, steps }: Schedule, stop: AbortSignal): Promise<void> {
    const { clock, context } = this.setting;
    const seeds = seededRandom(~seed);
    let running: Running[] = [];
    for (const [index, step] of steps.entries()) {
      const { atMs, forMs = durationMs - atMs } = step;
      let startMs = atMs;
      for (const { dueMs, healed } of running.filter(({ dueMs }) => dueMs <= atMs)) {
        startMs = Math.max(startMs, (await healed) + Math.min(atMs - dueMs, QUIET_MS));
      }
      running = running.filter(({ dueMs }) => dueMs > atMs);
      await pause(startMs - clock(), stop);
      if (stop.aborted) {
        const late = `Slow faults left no time for the last ${steps.length - index} of ${steps.length} steps.`;
        if (clock() > atMs && !context.signal?.aborted) warn(context, late);
        break;
      }
      const request = { seed: drawSeed(seeds), ...step.fault };
      const begun = await this.#begin({ atMs, forMs, fault: request }, stop);
      if (begun) running.push({ dueMs: atMs + forMs, healed: this.#end(...begun, forMs, stop) });
    }
    await Promise.all(running.map(({ healed }) => healed));
  }

  /** Returns the fault and its window, if there is something to heal. */
  async #begin(
    { fault: request, forMs }: Required<ScheduleStep>,
    stop: AbortSignal,
  ): Promise<[Fault, FaultWindow] | undefined> {
    const { clock, context, watch, logs } = this.setting;
    const { kind } = request;
    await logs?.beforeFault(kind);
    const [triedMs, leaderBefore] = [clock(), watch.leader];
    try {
      const lasting = isLasting(request);
      const fault = await this.#inject(
        lasting ? { ...request, for: forMs + FALLBACK_MS } : request,
        stop,
      );
      const window: FaultWindow = {
        ...{ label: fault.description, kind, targets: fault.targets, applied: !stop.aborted },
        ...{ triedMs, startMs: clock(), endMs: clock() },
        leader: leaderHit(request, fault, leaderBefore ?? watch.leader),
      };
      this.windows.push(window);
      logs?.applied(window);
      note(context, `${this.#now()}: ${fault.description}`);
      return lasting ? [fault, window] : undefined;
    } catch (cause) {
      const label = [request.kind, ...targetsOf(request)].join(' ').trim();
      const error = messageOf(cause);
      this.windows.push({
        ...{ label, kind, targets: [], applied: false },
        ...{ triedMs, startMs: triedMs, endMs: clock(), error },
      });
      warn(context, `${this.#now()}: ${label} failed. ${error}`);
      return undefined;
    }
  }

  /** `stop` never abandons a request, which could then take effect after the last heal. */
  async #inject(request: FaultRequest, stop: AbortSignal): Promise<Fault> {
    const { bed, clock, watch } = this.setting;
    const deadline = clock() + ELECTION.waitMs;
    for (;;) {
      try {
        return await bed.fault.inject(watch.leaderless ? withoutLeader(request) : request);
      } catch (error) {
        const mayPass = error instanceof TestbedError && error.code === 'fault';
        if (!mayPass || !needsLeader(targetsOf(request)) || clock() >= deadline) throw error;
        await pause(ELECTION.retryMs, stop);
        if (stop.aborted) throw error;
      }
    }
  }

  async #end(fault: Fault, window: FaultWindow, forMs: number, stop: AbortSignal): Promise<number> {
    const { bed, clock, context, operating, logs } = this.setting;
    await Promise.all([pause(forMs, stop), operating?.applied(window)]);
    try {
      await bed.fault.heal(fault);
      note(context, `${this.#now()}: healed ${fault.description}`);
    } catch (error) {
      window.error = messageOf(error);
      warn(context, `${this.#now()}: ${window.error}`);
    }
    window.endMs = clock();
    await logs?.healed(window);
    await operating?.healed();
    return clock();
  }

  #now(): string {
    return `At ${(this.setting.clock() / 1000).toFixed(1)} s`;
  }
}

/** The leader, if the fault takes it, and it alone, away from the other replicas. */
function leaderHit(request: FaultRequest, { targets }: Fault, leader?: number): number | undefined {
  const alone = (target: Target): boolean => ['leader', String(leader)].includes(String(target));
  const hit =
    request.kind === 'partition'
      ? request.groups?.some(alone) && !request.groups.includes('control')
      : ['power-off', 'crash', 'pause', 'isolate'].includes(request.kind) && alone(targets);
  return hit ? leader : undefined;
}

/** In a service without a leader, any replica is as good a target as another. */
function withoutLeader(request: FaultRequest): FaultRequest {
  const replace = (target: Target): Target => (target === 'leader' ? 'random' : target);
  return request.kind === 'partition'
    ? { ...request, groups: request.groups?.map(replace) }
    : { ...request, target: replace(request.target) };
}
