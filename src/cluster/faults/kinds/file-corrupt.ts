import { seededRandom } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { ANY_FILE, DAMAGE, smallestSize } from '../file-damage.js';
import { resolveTarget, type Target } from '../targets.js';
import { faultWords } from '../values.js';

export const fileCorrupt = defineKind({
  name: 'file-corrupt',
  leavesReplica: 'running',
  storage: 'damaged',
  fields: ({ z, target }) => ({
    target,
    path: z.string().min(1),
    offset: z.int().min(0).optional(),
  }),
  command: {
    arguments: '<target> <path>',
    summary: 'flip one bit of a file in the data folder',
    examples: ['2 state.wal --offset 100'],
    options: [{ flags: '--offset <byte>', help: 'where (default: by the seed)', type: 'count' }],
  },
  library: (inject) => ({
    /** Flips one bit of a file in the data folder. */
    fileCorrupt: (
      target: Target,
      path: string,
      options?: Omit<FaultOptions, 'for'> & { offset?: number },
    ) => inject({ kind: 'file-corrupt', target, path }, options),
  }),
  drawing: {
    generate: () => ({ kind: 'file-corrupt', target: 'random', path: ANY_FILE }),
    onlyOnRequest: true,
  },
  plan: (
    { kind, target, path, offset },
    context,
  ): KindPlan<{ kind: 'file-corrupt'; path: string; offset?: number }> => ({
    effect: { kind, path, offset },
    targets: resolveTarget(target, context),
  }),
  describe: ({ path, offset }, targets) => {
    const where = offset === undefined ? [] : ['--offset', offset];
    return faultWords('file-corrupt', targets, path, ...where);
  },
  effects: {
    'file-corrupt': {
      ...DAMAGE,
      prepare: async (effect, machines, seed) => {
        const size = await smallestSize(machines, effect.path, (effect.offset ?? 0) + 1);
        return { ...effect, offset: effect.offset ?? Math.floor(seededRandom(seed)() * size) };
      },
      apply: ({ path, offset = 0 }, { machine }) =>
        machine.callInOrder(['file-flip', path, offset]),
    },
  },
});
