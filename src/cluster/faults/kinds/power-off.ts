import { bootFailure } from '../../../machines/qemu/console.js';
import { guestError, timeoutError } from '../../../util/errors.js';
import { waitFor } from '../../../util/wait.js';
import { defineKind, type FaultOptions, type TargetGuest } from '../definition.js';
import { drawTargetOrAll } from '../drawing.js';
import { correctClock } from '../expected-state.js';
import type { Target } from '../targets.js';
import { targetOnly } from '../values.js';

const BOOT_TIMEOUT_MS = 30 * 60_000;

export const powerOff = defineKind({
  ...targetOnly('power-off'),
  leavesReplica: 'off',
  command: {
    arguments: '<target>',
    summary: 'kill the guest, losing what it has not synced',
    examples: ['leader --for 20s'],
  },
  library: (inject) => ({
    powerOff: (target: Target, options?: FaultOptions) =>
      inject({ kind: 'power-off', target }, options),
  }),
  drawing: {
    generate: (draw) => ({ kind: 'power-off', target: drawTargetOrAll(draw) }),
    seconds: [5, 8],
    healingSeconds: 14,
  },
  effects: {
    'power-off': {
      actsOn: 'guest',
      keptIn: 'host',
      healingOrder: 10,
      // The power can be cut on a guest that is paused, and on a QEMU that hangs.
      needsGuest: 'neither',
      implies: () => ({ off: true }),
      apply: (_, { guests, machine }) => guests.cutPower(machine.id),
      undo: (_, target) => powerOn(target),
      // No guest could boot with a blocked disk.
      ends: (_, other) => other.restricts === 'disk-access',
    },
  },
});

/** Returns once the guest has booted and started its service, which may not be healthy yet. */
async function powerOn(target: TargetGuest): Promise<void> {
  const { guests, machine, expected } = target;
  if (!machine.running) await target.launch();
  // If the power cut was never applied, a paused guest stays paused.
  if (expected.paused) return;
  await machine.resume();
  const hint = `See \`allocdb-qemu-testbed logs ${machine.name} --console\`.`;
  const booted = async (): Promise<boolean> => {
    const { phase } = await machine.probe('boot', 10_000);
    if (phase === 'off') throw await machine.exitError();
    if (phase === 'ready') return true;
    // These faults may fail the boot. The agent then still starts, so that they can be healed.
    if (expected.diskFailing || expected.diskFull) return phase === 'failed';
    const sign = await bootFailure(guests.workspace.console(machine.id));
    if (sign === undefined && phase !== 'failed') return false;
    throw guestError(`${machine.name} failed to boot${sign ? `: ${sign}` : '.'}`, hint);
  };
  const onTimeout = (): Error => timeoutError(`${machine.name} did not boot in time.`, hint);
  await waitFor(booted, { timeoutMs: BOOT_TIMEOUT_MS, intervalMs: 200, onTimeout });
  await correctClock(target);
}
