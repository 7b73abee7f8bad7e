import { pick } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { ANY_FILE, DAMAGE, smallestSize } from '../file-damage.js';
import { resolveTarget, type Target } from '../targets.js';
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
      { flags: '--bytes <count>', help: 'how many to cut off', type: 'count', required: true },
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
  drawing: {
    generate: ({ random }) => {
      const bytes = pick([1, 7, 100, 4096], random);
      return { kind: 'file-truncate', target: 'random', path: ANY_FILE, bytes };
    },
    onlyOnRequest: true,
  },
  plan: (
    { kind, target, path, bytes },
    context,
  ): KindPlan<{ kind: 'file-truncate'; path: string; bytes: number }> => ({
    effect: { kind, path, bytes },
    targets: resolveTarget(target, context),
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
