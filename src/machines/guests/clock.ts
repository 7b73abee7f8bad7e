import type { Arch } from '../../util/arch.js';
import { assembleEscaped } from '../qemu/hex-listing.js';
import type { VirtualMachine } from './interface.js';

const GOOD_ENOUGH_MS = 700;
const ATTEMPTS = 5;

/** The verb that makes a guest's clock quick to set after a restore, and syncs its files. */
export async function resetPreparation(arch: Arch): Promise<string[]> {
  return ['reset-prepare', await assembleEscaped('clock-setter', arch)];
}

/**
 * Sets a guest's wall clock to the host's plus an offset. The clock ends up late by no more than
 * the round trip, so a slow one is made again.
 */
export async function setClock(machine: VirtualMachine, offsetMs: number): Promise<void> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const sent = Date.now();
    const seconds = ((sent + offsetMs) / 1000).toFixed(3);
    await machine.callInOrder(['clock-set', seconds, offsetMs / 1000]);
    if (Date.now() - sent <= GOOD_ENOUGH_MS) return;
  }
}
