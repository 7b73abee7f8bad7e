import { inputError } from '../../../util/errors.js';
import { parseShare } from '../../../util/quantities.js';
import { pick } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawTarget } from '../drawing.js';
import { resolveTarget, type Target } from '../targets.js';
import { faultWords, formatShare, type Share } from '../values.js';

export const cpuSlow = defineKind({
  name: 'cpu-slow',
  leavesReplica: 'running',
  fields: ({ target, word }) => ({ target, share: word }),
  command: {
    arguments: '<target> <share>',
    summary: 'leave the guest this share of its processor time',
    examples: ['2 20%'],
  },
  library: (inject) => ({
    /** Leaves the guest `share` of its processor time. */
    cpuSlow: (target: Target, share: Share, options?: FaultOptions) =>
      inject({ kind: 'cpu-slow', target, share }, options),
  }),
  drawing: {
    generate: (draw) => {
      const share = pick(['10%', '20%', '50%'], draw.random);
      return { kind: 'cpu-slow', target: drawTarget(draw), share };
    },
  },
  plan: ({ kind, target, ...request }, context): KindPlan<{ kind: 'cpu-slow'; share: number }> => {
    const share = parseShare(request.share);
    if (share >= 0.01 && share < 1)
      return { effect: { kind, share }, targets: resolveTarget(target, context) };
    const hint = 'Give at least 1% and less than 100%. `pause` takes all of the time away.';
    throw inputError(`${formatShare(share)} is out of range for cpu-slow.`, hint);
  },
  describe: ({ share }, targets) => faultWords('cpu-slow', targets, formatShare(share)),
  effects: {
    'cpu-slow': {
      actsOn: 'guest',
      keptIn: 'host',
      // First, so that a boot or a repair that comes with it runs at full speed.
      healingOrder: 0,
      needsGuest: 'apply',
      apply: ({ share }, { machine }) => machine.limitCpu(share),
      undo: (_, { machine }) => machine.limitCpu(1),
      reattach: ({ share }, machine) => machine.limitCpu(share),
    },
  },
});
