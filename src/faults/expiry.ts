import type { Ledger } from './ledger.js';

const RETRY_MS = 1000;

/** Calls `heal` for each fault whose time has come, and again while the fault is still there. */
export function healWhenDue(ledger: Ledger, heal: (faultId: number) => Promise<unknown>): void {
  const timers = new Map<string, NodeJS.Timeout>();
  const arm = (key: string, faultId: number, delayMs: number): void => {
    const fire = async (): Promise<void> => {
      // It fails while the guest is off or paused, and is worth trying until that ends.
      await heal(faultId).catch(() => undefined);
      if (timers.has(key)) arm(key, faultId, RETRY_MS);
    };
    timers.set(
      key,
      setTimeout(() => void fire(), delayMs),
    );
  };
  ledger.onChange = (): void => {
    const due = new Set<string>();
    for (const { id, until } of ledger.faults) {
      if (until === undefined) continue;
      const key = `${id}@${until}`;
      due.add(key);
      if (!timers.has(key)) arm(key, id, Math.max(0, until - Date.now()));
    }
    for (const [key, timer] of timers) {
      if (due.has(key)) continue;
      clearTimeout(timer);
      timers.delete(key);
    }
  };
  ledger.onChange();
}
