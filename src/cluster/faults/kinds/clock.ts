import { formatDuration, parseOffset, type Duration } from '../../../util/quantities.js';
import { pick } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawTarget } from '../drawing.js';
import { correctClock } from '../expected-state.js';
import { resolveTarget, type Target } from '../targets.js';
import { bounded, DAY_MS, faultWords } from '../values.js';

export const clock = defineKind({
  name: 'clock',
  leavesReplica: 'running',
  fields: ({ target, word }) => ({ target, offset: word }),
  command: {
    arguments: '<target> <offset>',
    summary: 'make the wall clock jump',
    examples: ['2 +5m', 'all -30s'],
    negativeArguments: true,
  },
  library: (inject) => ({
    /** `offset` is text such as `+5m` or `-30s`, or milliseconds. */
    clock: (target: Target, offset: Duration, options?: FaultOptions) =>
      inject({ kind: 'clock', target, offset }, options),
  }),
  drawing: {
    generate: (draw) => {
      const offset = pick(['+', '-'], draw.random) + pick(['2s', '30s', '5m', '1h'], draw.random);
      return { kind: 'clock', target: drawTarget(draw), offset };
    },
    onlyOnRequest: true,
  },
  plan: ({ kind, target, offset }, context): KindPlan<{ kind: 'clock'; offsetMs: number }> => ({
    effect: { kind, offsetMs: bounded('offset', Math.round(parseOffset(offset)), 3650 * DAY_MS) },
    targets: resolveTarget(target, context),
  }),
  describe: ({ offsetMs: ms }, targets) =>
    faultWords('clock', targets, `${ms < 0 ? '-' : '+'}${formatDuration(Math.abs(ms))}`),
  effects: {
    clock: {
      actsOn: 'guest',
      keptIn: 'guest-disk',
      healingOrder: 70,
      needsGuest: 'both',
      stacks: true,
      implies: ({ offsetMs }) => ({ clockOffsetMs: offsetMs }),
      apply: (_, target) => correctClock(target),
      undo: (_, target) => correctClock(target),
    },
  },
});
