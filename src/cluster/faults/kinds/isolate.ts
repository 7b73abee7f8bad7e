import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawVictim } from '../drawing.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const isolate = defineKind({
  name: 'isolate',
  leavesReplica: 'cut-off',
  fields: ({ target }) => ({ target }),
  command: {
    arguments: '<target>',
    summary: "the control script's isolate, undone by its heal",
    examples: ['2 --for 10s'],
  },
  library: (inject) => ({
    /** The control script's `isolate`, as a fault that `for` and `heal` undo. */
    isolate: (target: Target, options?: FaultOptions) =>
      inject({ kind: 'isolate', target }, options),
  }),
  drawing: { draw: (draw) => ({ kind: 'isolate', target: drawVictim(draw) }) },
  plan: ({ kind, target }, scene): KindPlan<{ kind: 'isolate' }> => ({
    effect: { kind },
    targets: resolveTarget(target, scene),
  }),
  describe: (_, targets) => faultWords('isolate', targets),
  effects: {
    isolate: {
      actsOn: 'guest',
      keptIn: 'guest-disk',
      healingOrder: 80,
      needsGuest: 'both',
      controlVerbs: { apply: 'isolate', undo: 'heal' },
      implies: () => ({}),
      apply: (_, { machine }) => machine.callInOrder(['isolate']),
      undo: (_, { machine }) => machine.callInOrder(['heal']),
    },
  },
});
