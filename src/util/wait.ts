import { setTimeout as delay } from 'node:timers/promises';
import { aborted, throwIfAborted } from './errors.js';

/** About 25 days. Node fires a timer that is any longer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  try {
    await delay(Math.min(milliseconds, MAX_TIMER_MS), undefined, { signal });
  } catch {
    throw aborted(signal?.reason);
  }
}

export interface Deadline {
  timeoutMs: number;
  /** Makes the error, which says what was waited for and what to do. Needed if a user may see it. */
  onTimeout?: () => Error | Promise<Error>;
  signal?: AbortSignal;
}

const tooSlow = (): Error => new Error('it took too long');

/** Calls `attempt` until it returns something other than undefined or false. */
export async function waitFor<T>(
  attempt: () => T | undefined | false | Promise<T | undefined | false>,
  { timeoutMs, onTimeout = tooSlow, signal, intervalMs = 50 }: Deadline & { intervalMs?: number },
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    throwIfAborted(signal);
    const result = await attempt();
    if (result !== undefined && result !== false) return result;
    if (performance.now() >= deadline) throw await onTimeout();
    await sleep(intervalMs, signal);
  }
}

/** Stops waiting for `work` at the deadline or on abort. The work itself is not cancelled. */
export function withDeadline<T>(
  work: Promise<T>,
  { timeoutMs, onTimeout = tooSlow, signal }: Deadline,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      release();
      reject(error);
    };
    const onAbort = (): void => fail(aborted(signal?.reason));
    const expire = (): void => void Promise.resolve().then(onTimeout).then(fail, fail);
    const timer = setTimeout(expire, Math.min(timeoutMs, MAX_TIMER_MS));
    const release = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
    signal?.addEventListener('abort', onAbort);
    if (signal?.aborted) onAbort();
    work.then((result) => {
      release();
      resolve(result);
    }, fail);
  });
}

/** Like `Promise.all`, but lets every task end before it throws, so that clean-up races with none. */
export async function allEnded<T>(tasks: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

/** Aborts when any of the given signals does. */
export function anySignal(...signals: (AbortSignal | undefined)[]): AbortSignal {
  return AbortSignal.any(signals.filter((signal) => signal !== undefined));
}
