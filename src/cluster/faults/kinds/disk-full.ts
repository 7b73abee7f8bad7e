import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawVictim } from '../drawing.js';
import { reviveService } from '../expected-state.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const diskFull = defineKind({
  name: 'disk-full',
  leavesReplica: 'running',
  storage: 'fails',
  fields: ({ target }) => ({ target }),
  command: { arguments: '<target>', summary: 'fill the data disk', examples: ['2'] },
  library: (inject) => ({
    diskFull: (target: Target, options?: FaultOptions) =>
      inject({ kind: 'disk-full', target }, options),
  }),
  drawing: { draw: (draw) => ({ kind: 'disk-full', target: drawVictim(draw) }), healing: 4 },
  plan: ({ kind, target }, scene): KindPlan<{ kind: 'disk-full' }> => ({
    effect: { kind },
    targets: resolveTarget(target, scene),
  }),
  describe: (_, targets) => faultWords('disk-full', targets),
  effects: {
    'disk-full': {
      actsOn: 'guest',
      keptIn: 'guest-disk',
      healingOrder: 60,
      needsGuest: 'both',
      implies: () => ({ diskFull: true }),
      apply: (_, { machine }) => machine.callInOrder(['disk-fill']),
      undo: async (_, target) => {
        await target.machine.callInOrder(['disk-free']);
        await reviveService(target);
      },
    },
  },
});
