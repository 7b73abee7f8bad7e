import type { VirtualMachine } from '../../../machines/guests/interface.js';
import { ignored } from '../../../util/debug.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawTarget } from '../drawing.js';
import { correctClock } from '../expected-state.js';
import {
  drawProcess,
  expectProcessAlive,
  ONLY_OPTION,
  resolveProcessTarget,
} from '../named-process.js';
import { resolveTarget, type Target } from '../targets.js';
import { faultWords } from '../values.js';

export interface Pause {
  kind: 'pause' | 'pause-process' | 'pause-named';
  only?: string;
}

export const pause = defineKind({
  name: 'pause',
  leavesReplica: 'frozen',
  fields: ({ z, target }) => ({
    target,
    process: z.boolean().optional(),
    only: z.string().optional(),
  }),
  stopsGuest: ({ process, only }) => !process && !only,
  command: {
    arguments: '<target>',
    summary: 'freeze the guest',
    examples: ['2', 'leader --process', '2 --only store'],
    options: [{ flags: '--process', help: 'stop only the service' }, ONLY_OPTION],
  },
  library: (inject) => ({
    pause: (target: Target, options?: FaultOptions & { process?: boolean; only?: string }) =>
      inject({ kind: 'pause', target }, options),
  }),
  drawing: {
    generate: (draw) => {
      const target = drawTarget(draw);
      const process = draw.random() < 0.5;
      const { only } = process ? drawProcess(draw) : {};
      return { kind: 'pause', target, ...(only === undefined ? { process } : { only }) };
    },
    // A pause of the whole guest would stop its clock too.
    asStall: (request) => ({ ...request, process: true }),
  },
  plan: ({ target, process, only }, context): KindPlan<Pause> =>
    only === undefined
      ? {
          effect: { kind: process ? 'pause-process' : 'pause' },
          targets: resolveTarget(target, context),
        }
      : {
          effect: { kind: 'pause-named', only },
          targets: resolveProcessTarget(target, only, context),
        },
  describe: ({ kind, only }, targets) => {
    const scope = kind === 'pause' ? [] : ['--process'];
    return faultWords('pause', targets, ...(only ? ['--only', only] : scope));
  },
  effects: {
    pause: {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      resumable: true,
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
      resumable: true,
      restricts: 'process',
      healingOrder: 40,
      needsGuest: 'both',
      implies: () => ({ servicePaused: true }),
      apply: (_, { machine }) => machine.callInOrder(['service-pause']),
      undo: (_, { machine }) => machine.callInOrder(['service-resume']),
      stillHolds: (machine) => isPaused(machine, ['service-pause-state']),
    },
    'pause-named': {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      resumable: true,
      restricts: 'process',
      healingOrder: 35,
      needsGuest: 'both',
      prepare: async (effect, machines) => {
        await expectProcessAlive(effect.only ?? '', machines);
        return effect;
      },
      apply: ({ only = '' }, { machine }) => machine.callInOrder(['process-pause', only]),
      undo: ({ only = '' }, { machine }) => machine.callInOrder(['process-resume', only]),
      stillHolds: (machine, { only = '' }) => isPaused(machine, ['process-pause-state', only]),
    },
  },
});

async function isPaused(machine: VirtualMachine, verb: string[]): Promise<boolean> {
  return (await machine.call(verb, 2000).catch(ignored('checking a pause'))) !== 'ended';
}
