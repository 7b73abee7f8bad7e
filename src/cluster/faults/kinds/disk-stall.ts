import { processesIn } from '../../../machines/guests/probe.js';
import { defineKind, type FaultOptions, type FaultTarget, type KindPlan } from '../definition.js';
import { drawVictim } from '../drawing.js';
import { reviveService } from '../expected-state.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const diskStall = defineKind({
  name: 'disk-stall',
  leavesReplica: 'running',
  storage: 'fails',
  fields: ({ target }) => ({ target }),
  command: { arguments: '<target>', summary: 'make the data disk hang', examples: ['leader'] },
  library: (inject) => ({
    diskStall: (target: Target, options?: FaultOptions) =>
      inject({ kind: 'disk-stall', target }, options),
  }),
  drawing: { draw: (draw) => ({ kind: 'disk-stall', target: drawVictim(draw) }) },
  plan: ({ kind, target }, scene): KindPlan<{ kind: 'disk-stall' }> => ({
    effect: { kind },
    targets: resolveTarget(target, scene),
  }),
  describe: (_, targets) => faultWords('disk-stall', targets),
  effects: {
    'disk-stall': {
      actsOn: 'guest',
      keptIn: 'host',
      healingOrder: 30,
      needsGuest: 'apply',
      implies: () => ({}),
      apply: (_, { machine }) => machine.stallDisk(),
      undo: (_, target) => release(target),
      reattach: (_, machine) => machine.stallDisk(),
      // A disk has one limit.
      ends: (_, { kind }) => kind === 'disk-slow',
    },
  },
});

/** A service may end itself over a disk that hangs. One that has not is left to find its own way back. */
async function release(target: FaultTarget): Promise<void> {
  const { machine } = target;
  if (!machine.running) return;
  await machine.throttleDisk(0);
  const found = await machine.probe('boot', 10_000);
  if (found.service === 'stopped' || processesIn(found, 'exited').length > 0)
    await reviveService(target);
}
