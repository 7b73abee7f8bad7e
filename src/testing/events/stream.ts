import type { HistoryEvent } from '../../checking/history/types.js';
import type { EffectOf } from '../reports/coverage.js';
import type { EventName, Trigger } from '../schedules/types.js';

/** Something that happened in a run, which a step of its schedule can wait for. */
export interface RunEvent {
  event: EventName;
  /** The new leader, or the replica that acknowledged, restarted or logged. */
  replica?: number;
  /** Of a `log` event. */
  line?: string;
}

interface Waiter {
  event: EventName;
  pattern: RegExp | undefined;
  resolve: (event: RunEvent) => void;
}

/** Passes events to those who wait for them. One that nobody waits for is dropped. */
export class RunEvents {
  readonly #waiters = new Set<Waiter>();

  emit(happened: RunEvent): void {
    for (const { event, pattern, resolve } of this.#waiters) {
      if (event === happened.event && pattern?.test(happened.line ?? '') !== false)
        resolve(happened);
    }
  }

  isAwaited(name: EventName): boolean {
    for (const { event } of this.#waiters) if (event === name) return true;
    return false;
  }

  /** The next such event from now on, or undefined once `signal` aborts. */
  next(
    { event, pattern }: Pick<Trigger, 'event' | 'pattern'>,
    signal: AbortSignal,
  ): Promise<RunEvent | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const end = (happened?: RunEvent): void => {
        this.#waiters.delete(waiter);
        signal.removeEventListener('abort', giveUp);
        resolve(happened);
      };
      const giveUp = (): void => end();
      const expression = pattern === undefined ? undefined : new RegExp(pattern);
      const waiter: Waiter = { event, pattern: expression, resolve: end };
      this.#waiters.add(waiter);
      signal.addEventListener('abort', giveUp);
    });
  }
}

/** Wraps the function that records a history, so that each acknowledged change is a `write` event. */
export function announcingWrites(
  record: (event: HistoryEvent) => void,
  effectOf: EffectOf,
  events: RunEvents,
): (event: HistoryEvent) => void {
  const open = new Map<number, HistoryEvent>();
  return (event) => {
    record(event);
    const { process, type, f, key, value: output } = event;
    if (type === 'invoke') return void open.set(process, event);
    const { value: input, replica } = open.get(process) ?? {};
    open.delete(process);
    if (type !== 'ok' || !events.isAwaited('write')) return;
    const operation = { process, f, key, input, output, replica, outcome: type, invokeIndex: 0 };
    if (effectOf(operation).changed) events.emit({ event: 'write', replica });
  };
}
