import { ignored } from '../../host/debug.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawVictim } from '../drawing.js';
import { correctClock } from '../expected-state.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const pause = defineKind({
  name: 'pause',
  fields: ({ z, target }) => ({ target, process: z.boolean().optional() }),
  command: {
    arguments: '<target>',
    summary: 'freeze the guest',
    examples: ['2', 'leader --process'],
    options: [{ flags: '--process', help: 'stop only the service' }],
  },
  library: (inject) => ({
    pause: (target: Target, options?: FaultOptions & { process?: boolean }) =>
      inject({ kind: 'pause', target }, options),
  }),
  drawing: {
    draw: (draw) => ({ kind: 'pause', target: drawVictim(draw), process: draw.random() < 0.5 }),
  },
  plan: ({ target, process }, scene): KindPlan<{ kind: 'pause' | 'pause-process' }> => ({
    effect: { kind: process ? 'pause-process' : 'pause' },
    targets: resolveTarget(target, scene),
  }),
  describe: ({ kind }, targets) =>
    faultWords('pause', targets, ...(kind === 'pause' ? [] : ['--process'])),
  effects: {
    pause: {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 20,
      needsGuest: 'apply',
      implies: () => ({ paused: true }),
      apply: async (_, { guests, machine }) => {
        await machine.pause();
        guests.reportUnresponsive(machine.id);
      },
      undo: async (_, target) => {
        await target.machine.resume();
        await correctClock(target);
      },
    },
    'pause-process': {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 40,
      needsGuest: 'both',
      implies: () => ({ servicePaused: true }),
      apply: (_, { machine }) => machine.callInOrder(['service-pause']),
      undo: (_, { machine }) => machine.callInOrder(['service-resume']),
      stillHolds: async (machine) =>
        (await machine.call(['service-pause-state'], 2000).catch(ignored('checking a pause'))) !==
        'ended',
    },
  },
});
