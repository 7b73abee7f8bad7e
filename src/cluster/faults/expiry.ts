import { ignored } from '../../util/debug.js';
import type { Selection } from './heal.js';
import type { Ledger } from './ledger.js';

const RETRY_MS = { least: 1000, most: 30_000 };

/** Heals each fault whose time has come, and finishes each heal that failed. Both are tried until they work. */
export function healWhenDue(
  ledger: Ledger,
  heal: (selection: Selection) => Promise<unknown>,
): void {
  const timers = new Map<string, NodeJS.Timeout>();
  const arm = (key: string, selection: Selection, delayMs: number): void => {
    const fire = async (): Promise<void> => {
      const began = Date.now();
      // It fails while the guest is off or paused, and is worth trying until that ends.
      await heal(selection).catch(ignored(`healing fault ${key}`));
      // An attempt holds its guest, so a slow one leaves a longer gap for other commands.
      const gapMs = Math.min(RETRY_MS.most, RETRY_MS.least + Date.now() - began);
      if (timers.get(key) === timer) arm(key, selection, gapMs);
    };
    const timer = setTimeout(() => void fire(), delayMs);
    timers.set(key, timer);
  };
  ledger.onChange = (): void => {
    const wanted = new Set<string>();
    const want = (key: string, selection: Selection, delayMs: number): void => {
      wanted.add(key);
      if (!timers.has(key)) arm(key, selection, delayMs);
    };
    for (const { id, until, healing } of ledger.faults) {
      // A restore may bring the same fault back with more time, while this heal is queued.
      const due: Selection = (record) => record.id === id && record.until === until;
      if (until !== undefined) want(`${id} at ${until}`, due, Math.max(0, until - Date.now()));
      const unfinished: Selection = (record, guest) =>
        record.id === id && record.healing?.includes(guest) === true;
      if (healing?.length) want(String(id), unfinished, RETRY_MS.least);
    }
    for (const [key, timer] of timers) {
      if (wanted.has(key)) continue;
      clearTimeout(timer);
      timers.delete(key);
    }
  };
  ledger.onChange();
}
