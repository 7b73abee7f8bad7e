import { pick } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawVictim } from '../drawing.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const diskSlow = defineKind({
  name: 'disk-slow',
  leavesReplica: 'running',
  fields: ({ z, target }) => ({ target, iops: z.int().min(1).max(1e6) }),
  command: {
    arguments: '<target>',
    summary: 'slow the data disk down',
    examples: ['2 --iops 10'],
    options: [
      { flags: '--iops <count>', help: 'requests a second', wholeNumber: true, required: true },
    ],
  },
  library: (inject) => ({
    diskSlow: (target: Target, options: FaultOptions & { iops: number }) =>
      inject({ kind: 'disk-slow', target, iops: options.iops }, options),
  }),
  drawing: {
    draw: (draw) => {
      const iops = pick([2, 5, 20], draw.random);
      return { kind: 'disk-slow', target: drawVictim(draw), iops };
    },
  },
  plan: ({ kind, target, iops }, scene): KindPlan<{ kind: 'disk-slow'; iops: number }> => ({
    effect: { kind, iops },
    targets: resolveTarget(target, scene),
  }),
  describe: ({ iops }, targets) => faultWords('disk-slow', targets, '--iops', iops),
  effects: {
    'disk-slow': {
      actsOn: 'guest',
      keptIn: 'host',
      healingOrder: 30,
      needsGuest: 'apply',
      implies: () => ({}),
      apply: ({ iops }, { machine }) => machine.throttleDisk(iops),
      undo: async (_, { machine }) => machine.running && machine.throttleDisk(0),
      reattach: ({ iops }, machine) => machine.throttleDisk(iops),
      ends: (_, { kind }) => kind === 'disk-stall',
    },
  },
});
