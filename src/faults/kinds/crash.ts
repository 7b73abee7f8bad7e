import { TestbedError } from '../../host/errors.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawOutage } from '../drawing.js';
import { unlessDiskFault } from '../expected-state.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const crash = defineKind({
  name: 'crash',
  fields: ({ target }) => ({ target }),
  command: {
    arguments: '<target>',
    summary: "the control script's crash, undone by its restart",
    examples: ['leader --for 10s'],
  },
  library: (inject) => ({
    /** The control script's `crash`, as a fault that `for` and `heal` undo. */
    crash: (target: Target, options?: FaultOptions) => inject({ kind: 'crash', target }, options),
  }),
  drawing: {
    draw: (draw) => ({ kind: 'crash', target: drawOutage(draw) }),
    seconds: [6, 10],
    healing: 3,
  },
  plan: ({ kind, target }, scene): KindPlan<{ kind: 'crash' }> => ({
    effect: { kind },
    targets: resolveTarget(target, scene),
  }),
  describe: (_, targets) => faultWords('crash', targets),
  effects: {
    crash: {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 90,
      needsGuest: 'both',
      controlVerbs: { apply: 'crash', undo: 'restart' },
      implies: () => ({ serviceStopped: true }),
      // Undoing a crash that found nothing to kill would start a service that had stopped by itself.
      prepare: async (effect, machines) => {
        const conditions = await Promise.all(machines.map((each) => each.probe('boot', 30_000)));
        const stopped = conditions.find(({ service }) => service === 'stopped');
        if (stopped === undefined) return effect;
        const message = `${faultWords('crash', [stopped.id])} did not take effect: replica ${stopped.id} is already stopped.`;
        throw new TestbedError(
          'fault',
          message,
          `See \`allocdb-qemu-testbed logs ${stopped.id}\`.`,
        );
      },
      apply: (_, { machine }) => machine.callInOrder(['crash']),
      undo: (_, target) =>
        unlessDiskFault(target, () => target.machine.callInOrder(['restart-if-stopped'])),
    },
  },
});
