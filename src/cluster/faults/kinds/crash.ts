import { TestbedError } from '../../../util/errors.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { drawTargetOrAll } from '../drawing.js';
import { unlessDiskFault } from '../expected-state.js';
import {
  drawProcess,
  expectProcessAlive,
  ONLY_OPTION,
  resolveProcessTarget,
} from '../named-process.js';
import { resolveTarget, type Target } from '../targets.js';
import { faultWords } from '../values.js';

export interface Crash {
  kind: 'crash' | 'crash-named';
  only?: string;
}

export const crash = defineKind({
  name: 'crash',
  leavesReplica: 'stopped',
  fields: ({ z, target }) => ({ target, only: z.string().optional() }),
  command: {
    arguments: '<target>',
    summary: "the control script's crash, undone by its restart",
    examples: ['leader --for 10s', '2 --only store'],
    options: [ONLY_OPTION],
  },
  library: (inject) => ({
    /** The control script's `crash`, as a fault that `for` and `heal` undo. */
    crash: (target: Target, options?: FaultOptions & { only?: string }) =>
      inject({ kind: 'crash', target }, options),
  }),
  drawing: {
    generate: (draw) => ({ kind: 'crash', target: drawTargetOrAll(draw), ...drawProcess(draw) }),
    seconds: [6, 10],
    healingSeconds: 3,
  },
  plan: ({ kind, target, only }, context): KindPlan<Crash> =>
    only === undefined
      ? { effect: { kind }, targets: resolveTarget(target, context) }
      : {
          effect: { kind: 'crash-named', only },
          targets: resolveProcessTarget(target, only, context),
        },
  describe: ({ only }, targets) => faultWords('crash', targets, ...(only ? ['--only', only] : [])),
  effects: {
    crash: {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 90,
      needsGuest: 'both',
      controlVerbs: { apply: 'crash', undo: 'restart' },
      implies: () => ({ serviceStopped: true }),
      ends: (_, other) => other.restricts === 'process',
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
    // The guest keeps the process down, through every start of the service, until this is undone.
    'crash-named': {
      actsOn: 'guest',
      keptIn: 'guest-memory',
      healingOrder: 85,
      needsGuest: 'both',
      ends: ({ only }, other) => other.restricts === 'process' && other.only === only,
      prepare: async (effect, machines) => {
        await expectProcessAlive(effect.only ?? '', machines);
        return effect;
      },
      apply: ({ only = '' }, { machine }) => machine.callInOrder(['process-crash', only]),
      undo: ({ only = '' }, target) => {
        // In these two states, healing the other fault starts this process along with the rest.
        const { serviceStopped, diskFailing } = target.expected;
        const verb = serviceStopped || diskFailing ? 'process-release' : 'process-restart';
        return unlessDiskFault(target, () => target.machine.callInOrder([verb, only]));
      },
    },
  },
});
