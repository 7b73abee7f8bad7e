import { sleep } from '../../util/wait.js';

/** Milliseconds since the load began, by the host's monotonic clock. */
export type Clock = () => number;

export function startClock(): Clock {
  const origin = performance.now();
  return () => Math.round((performance.now() - origin) * 1000) / 1000;
}

/** Like `sleep`, but `signal` only cuts it short. */
export async function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  // It rejects only because of the signal.
  await sleep(Math.max(0, milliseconds), signal).catch(() => undefined);
}

/** Does `work` after each interval, until `stop` aborts. */
export async function repeat(
  intervalMs: number,
  stop: AbortSignal,
  work: () => Promise<void>,
): Promise<void> {
  for (;;) {
    await pause(intervalMs, stop);
    if (stop.aborted) return;
    await work();
  }
}

/** Gives `work` a signal that aborts after that long, or with `stop`. */
export async function within<T>(
  milliseconds: number,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const over = new AbortController();
  const signal = AbortSignal.any([stop, over.signal]);
  void pause(milliseconds, signal).then(() => over.abort());
  return work(signal).finally(() => over.abort());
}
