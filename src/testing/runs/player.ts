import { discardsData } from '../../cluster/faults/crash-points/point.js';
import { traitsOf } from '../../cluster/faults/table.js';
import { warn } from '../../util/progress.js';
import { pause, within } from '../events/clock.js';
import type { TriggerEvent } from '../events/stream.js';
import type { DueFault, InjectorContext } from './injector-context.js';
import { Injector, type AppliedFault } from './injector.js';
import { crashPointOf } from '../schedules/crash-points.js';
import { seededFaults } from '../schedules/step-seeds.js';
import {
  dueOf,
  isOpenEnded,
  SLACK_MS,
  type Schedule,
  type ScheduleStep,
  type Trigger,
} from '../schedules/types.js';

/** A step that has begun: when the schedule has it end at the latest, and when it really ended. */
interface BegunStep {
  dueMs: number;
  ended: Promise<number>;
  /** An event or a crash point may end it before it is due. */
  mayEndEarly: boolean;
}

/**
 * A slow heal delays the next step, so that the planned gap between them remains, up to this much.
 * If a heal that was due at 5 s ends at 20 s, a step that was planned for 12 s begins at 25 s.
 */
const MAX_KEPT_GAP_MS = 5000;

/** Decides when each step's fault is applied and healed. */
export class SchedulePlayer {
  readonly #injector: Injector;

  constructor(private readonly run: InjectorContext) {
    this.#injector = new Injector(run);
  }

  /**
   * Steps overlap only where the schedule has them overlap. `stop` heals those in force, and
   * `endLoad` is called when a schedule's `tail` is over.
   */
  async play(schedule: Schedule, stop: AbortSignal, endLoad?: () => void): Promise<void> {
    const { clock, context } = this.run;
    const { durationMs, cutoffMs, tailMs } = schedule;
    const originMs = await this.#warmUp(schedule, stop);
    const steps = schedule.steps.map((step) => ({ ...step, atMs: originMs + step.atMs }));
    const requests = seededFaults(schedule);
    /** A step is over once it is healed, or once it is in force if it lasts until the load ends. */
    const over: Promise<unknown>[] = [];
    const healed: Promise<unknown>[] = [];
    let running: BegunStep[] = [];
    let driftMs = 0;
    for (const [index, step] of steps.entries()) {
      const { atMs, when, until } = step;
      const request = requests[index] ?? step.fault;
      if (discardsData(request)) continue;
      const earlier = running.filter(({ dueMs }) => dueMs <= atMs);
      running = running.filter(({ dueMs }) => dueMs > atMs);
      // A step is as late as the step that it overlaps. After an early step, all later ones are early.
      const plannedMs = atMs + (running.length > 0 ? driftMs : Math.min(0, driftMs));
      const startMs = await startAfter(earlier, atMs, plannedMs);
      driftMs = startMs - atMs;
      if (running.length === 0 && startMs > originMs + (cutoffMs ?? Infinity)) break;
      // Steps with the same `at` must begin to wait together, so that they get the same event.
      if (startMs > clock()) await pause(startMs - clock(), stop);
      if (stop.aborted) {
        const late = `Slow faults left no time for the last ${steps.length - index} of ${steps.length} steps.`;
        if (clock() > atMs && !context.signal?.aborted) warn(context, late);
        break;
      }
      const { forMs = durationMs - Math.min(atMs, startMs) } = step;
      const waits = when !== undefined || this.#injector.waitsForEarlier(request);
      const begun = this.#begin(step, { step: index, request, forMs }, stop);
      const ended = begun
        .then((applied) => applied?.healAfter(() => this.#hold(forMs, until, stop)))
        .then(clock);
      healed.push(ended);
      const hasEnd = step.forMs !== undefined || until !== undefined;
      over.push(
        begun.then((applied) => (hasEnd || applied?.endsByItself ? ended : applied?.landing)),
      );
      // A step that waits for an event does not delay the others, and one with a crash point only until that is set.
      const applied = waits ? undefined : await begun;
      // Nor does an operation without a `for`.
      if ((hasEnd || !traitsOf(step.fault.kind).operatesOn) && (waits || applied)) {
        const mayEndEarly =
          waits ||
          [until, applied?.endsByItself, applied?.landing].some((each) => each !== undefined);
        running.push({ dueMs: dueOf(step), ended, mayEndEarly });
      }
    }
    if (tailMs !== undefined) {
      await Promise.all(over);
      // With a cutoff, `duration` is far more than the steps take.
      const limitMs = cutoffMs === undefined ? undefined : SLACK_MS;
      if (!steps.some(isOpenEnded)) await this.#waitFor({ event: 'write' }, limitMs, stop);
      await pause(tailMs, stop);
      endLoad?.();
    }
    await Promise.all(healed);
  }

  /**
   * Plays the first step, which discards the data and which `play` leaves out. Without a `within`, its
   * crash point is waited for `limitMs`.
   */
  async playBeforeLoad(schedule: Schedule, limitMs: number): Promise<void> {
    const [request] = seededFaults(schedule);
    if (request === undefined) return;
    const { signal } = this.run.context;
    const { forMs = 0 } = schedule.steps[0] ?? {};
    const late = new AbortController();
    const stop = signal ? AbortSignal.any([signal, late.signal]) : late.signal;
    const applied = await this.#injector.apply({ step: 0, request, forMs }, stop);
    if (crashPointOf(request)?.withinMs === undefined)
      void pause(limitMs, stop).then(() => late.abort());
    await applied?.healAfter(() => pause(forMs, signal));
    late.abort();
  }

  /** Call it last, since an operation may go on while the cluster recovers. */
  end(): Promise<void> {
    return this.#injector.end();
  }

  /** Returns the time from which the steps count. */
  async #warmUp({ warmUpMs }: Schedule, stop: AbortSignal): Promise<number> {
    if (!warmUpMs) return 0;
    await this.#waitFor({ event: 'write' }, warmUpMs, stop);
    return this.run.clock();
  }

  async #begin(
    { when }: ScheduleStep,
    due: DueFault,
    stop: AbortSignal,
  ): Promise<AppliedFault | undefined> {
    if (when === undefined) return this.#injector.apply(due, stop);
    const cause = await this.#waitFor(when, when.withinMs, stop);
    if (!stop.aborted) return this.#injector.apply({ ...due, cause }, stop);
    if (!this.run.context.signal?.aborted)
      this.#injector.fail(due, `The load ended while it waited for its event, ${when.event}.`);
    return undefined;
  }

  async #hold(forMs: number, until: Trigger | undefined, stop: AbortSignal): Promise<void> {
    if (until === undefined) return pause(forMs, stop);
    await within(forMs, stop, (signal) => this.#waitFor(until, undefined, signal));
  }

  /** Returns after the event and its delay, or without the event after `withinMs`. */
  async #waitFor(
    trigger: Trigger,
    withinMs: number | undefined,
    stop: AbortSignal,
  ): Promise<TriggerEvent | undefined> {
    const next = (signal: AbortSignal): Promise<TriggerEvent | undefined> =>
      this.run.events.next(trigger, signal);
    const event = await (withinMs === undefined ? next(stop) : within(withinMs, stop, next));
    if (event && trigger.delayMs) await pause(trigger.delayMs, stop);
    return event;
  }
}

/** When a step can begin, given those that were due to end before it. */
async function startAfter(
  earlier: readonly BegunStep[],
  atMs: number,
  plannedMs: number,
): Promise<number> {
  const movable = earlier.some(({ mayEndEarly }) => mayEndEarly);
  const gapMs = atMs - Math.max(...earlier.map(({ dueMs }) => dueMs));
  let startMs = movable ? 0 : plannedMs;
  for (const { dueMs, ended } of earlier) {
    const keptGapMs = movable ? gapMs : Math.min(atMs - dueMs, MAX_KEPT_GAP_MS);
    startMs = Math.max(startMs, (await ended) + keptGapMs);
  }
  return startMs;
}
