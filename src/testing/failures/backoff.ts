import type { FaultWindow } from '../events/types.js';

/** Linux never waits longer between two tries to send a TCP segment. */
const MAX_BACKOFF_MS = 120_000;

/**
 * Until when a connection between replicas may stay silent because of these faults, by the run's
 * clock. TCP doubles its wait at each try, so after a cut it may wait as long again as the cut lasted.
 */
export function backoffEndMs(faults: readonly FaultWindow[]): number {
  const tried = faults.filter(({ targets }) => targets.length > 0);
  let latest = 0;
  let cut: { startMs: number; endMs: number } | undefined;
  for (const { triedMs, endMs } of tried.toSorted((a, b) => a.triedMs - b.triedMs)) {
    // A connection that has not tried again since the last fault goes on doubling.
    const startMs = cut && triedMs <= latest ? cut.startMs : triedMs;
    cut = { startMs, endMs: Math.max(cut?.endMs ?? 0, endMs) };
    latest = cut.endMs + Math.min(MAX_BACKOFF_MS, cut.endMs - cut.startMs);
  }
  return latest;
}
