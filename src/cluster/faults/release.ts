import { correctClock } from './expected-state.js';
import type { GuestAccess } from './guest-access.js';
import { effectForState } from './table.js';

/**
 * Runs `resume` on a guest that a save or a restore has paused, and sets its clock. If that fails,
 * the guest is listed as paused, and is tried again like any heal that failed.
 */
export async function releaseGuest(
  access: GuestAccess,
  id: number,
  resume: () => Promise<unknown>,
): Promise<void> {
  const { ledger } = access;
  try {
    await resume();
    await correctClock(access.target(id));
  } catch (error) {
    const effect = effectForState('paused');
    if (access.guests.machine(id).running && ledger.find(id, effect.kind) === undefined) {
      const record = ledger.add({ effect, targets: [id], links: [], seed: 0 });
      ledger.markHealing(record.id, [id]);
      ledger.announce('fault', 'guest', record);
      await ledger.saveEventually();
    }
    throw error;
  }
}
