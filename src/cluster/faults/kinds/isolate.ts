import { defineKind, type FaultOptions } from '../definition.js';
import { drawTarget } from '../drawing.js';
import type { Target } from '../targets.js';
import { targetOnly } from '../values.js';

export const isolate = defineKind({
  ...targetOnly('isolate'),
  leavesReplica: 'cut-off',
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
  drawing: { generate: (draw) => ({ kind: 'isolate', target: drawTarget(draw) }) },
  effects: {
    isolate: {
      actsOn: 'guest',
      keptIn: 'guest-disk',
      healingOrder: 80,
      needsGuest: 'both',
      controlVerbs: { apply: 'isolate', undo: 'heal' },
      apply: (_, { machine }) => machine.callInOrder(['isolate']),
      undo: (_, { machine }) => machine.callInOrder(['heal']),
    },
  },
});
