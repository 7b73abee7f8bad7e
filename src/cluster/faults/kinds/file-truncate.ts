import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { DAMAGE, smallestSize } from '../file-damage.js';
import type { Target } from '../fields.js';
import { resolveTarget } from '../targets.js';
import { faultWords } from '../values.js';

export const fileTruncate = defineKind({
  name: 'file-truncate',
  leavesReplica: 'running',
  storage: 'damaged',
  fields: ({ z, target }) => ({ target, path: z.string().min(1), bytes: z.int().min(1) }),
  command: {
    arguments: '<target> <path>',
    summary: 'cut the tail off a file in the data folder',
    examples: ['2 state.wal --bytes 7'],
    options: [
      { flags: '--bytes <count>', help: 'how many to cut off', wholeNumber: true, required: true },
    ],
  },
  library: (inject) => ({
    /** Cuts `bytes` off the end of a file in the data folder. */
    fileTruncate: (
      target: Target,
      path: string,
      options: Omit<FaultOptions, 'for'> & { bytes: number },
    ) => inject({ kind: 'file-truncate', target, path, bytes: options.bytes }, options),
  }),
  drawing: 'never',
  plan: (
    { kind, target, path, bytes },
    scene,
  ): KindPlan<{ kind: 'file-truncate'; path: string; bytes: number }> => ({
    effect: { kind, path, bytes },
    targets: resolveTarget(target, scene),
  }),
  describe: ({ path, bytes }, targets) =>
    faultWords('file-truncate', targets, path, '--bytes', bytes),
  effects: {
    'file-truncate': {
      ...DAMAGE,
      prepare: async (effect, machines) => {
        await smallestSize(machines, effect.path, effect.bytes);
        return effect;
      },
      apply: ({ path, bytes }, { machine }) => machine.callInOrder(['file-cut', path, bytes]),
    },
  },
});
