import { TestbedError } from '../../../util/errors.js';
import { between, drawSeed, pick } from '../../../util/random.js';
import { CONTROL, HELPER_ADDRESS, replicaIds } from '../../../machines/workspace/topology.js';
import { defineKind, type Draw, type FaultOptions, type KindPlan } from '../definition.js';
import type { Target } from '../fields.js';
import { linksBetween, type GuestPair } from '../links.js';
import { drawnOrder, formatTarget, resolveTarget, wordsOf, type Scene } from '../targets.js';

const SHAPES = ['halves', 'bridge', 'ring'] as const;
export type Shape = (typeof SHAPES)[number];

interface PartitionRequest {
  kind: 'partition';
  groups?: readonly Target[];
  shape?: Shape;
  oneWay?: boolean;
  seed?: number;
}

export interface Partition {
  kind: 'partition';
  groups: number[][];
  shape?: Shape;
  oneWay: boolean;
  /** Set where the control guest is in a group for its helpers alone, so that clients are spared. */
  helpers?: true;
}

const EXAMPLE = 'For example: `fault partition 1 2,3`, or `fault partition --shape halves`.';

export const partition = defineKind({
  name: 'partition',
  leavesReplica: 'cut-off',
  fields: ({ z, target }) => ({
    groups: z.array(target).readonly().optional(),
    shape: z.enum(SHAPES).optional(),
    oneWay: z.boolean().optional(),
  }),
  command: {
    arguments: '[groups...]',
    summary: 'make frames between groups vanish',
    examples: ['1 2,3', 'leader --one-way', 'helpers leader', '--shape bridge'],
    options: [
      { flags: '--one-way', help: 'drop only the frames from the first group' },
      { flags: '--shape <shape>', help: 'instead of groups', choices: SHAPES },
    ],
  },
  library: (inject) => ({
    /** Takes groups, or a `shape` among the options. One group is cut off from the other replicas. */
    partition: (
      ...args: Target[] | [...Target[], FaultOptions & { oneWay?: boolean; shape?: Shape }]
    ) => {
      const last = args.at(-1);
      const options =
        typeof last === 'object' && !Array.isArray(last) ? (last as FaultOptions) : undefined;
      const groups = (options ? args.slice(0, -1) : args) as Target[];
      return inject({ kind: 'partition', groups }, options);
    },
  }),
  drawing: { draw: (draw) => drawPartition(draw), seconds: [12, 14] },
  plan: (request, scene): KindPlan<Partition> => {
    const effect = planPartition(request, scene);
    const drop = { effect: { kind: 'drop' }, seed: scene.seed } as const;
    const links = cutLinks(effect).map(([from, to]) => ({
      from,
      to,
      ...drop,
      ...(effect.helpers && [from, to].includes(CONTROL) && { address: HELPER_ADDRESS }),
    }));
    return { effect, links, targets: effect.groups.flat().sort((a, b) => a - b) };
  },
  describe: ({ groups, shape, oneWay, helpers }, targets) => {
    const sides = groups
      .map((group) => formatTarget(group.filter((id) => targets.includes(id))))
      .map((side) => (helpers ? side.replace('control', 'helpers') : side));
    if (shape === 'ring') return `partition --shape ring (${sides.join('')})`;
    return ['partition', ...sides.filter(Boolean), ...(oneWay ? ['--one-way'] : [])].join(' ');
  },
  effects: {
    partition: {
      actsOn: 'links',
      keepsLink: (_, sender, receiver) => sender && receiver,
      describedWhole: true,
    },
  },
});

/** A replica that is cut from the helpers, alone or along with its peers, still hears its clients. */
function drawHelperCut({ random, replicas, first }: Draw): readonly Target[] {
  if (replicas === 1) return ['helpers', 1];
  if (first) return ['leader', 'others,helpers'];
  const one = between(1, replicas, random);
  const cuts = [
    ['leader', 'others,helpers'],
    [one, 'others,helpers'],
    ['helpers', 'leader'],
    ['helpers', one],
    ['helpers', 'all'],
  ];
  return pick(cuts, random);
}

function drawPartition(draw: Draw): PartitionRequest {
  const { random, replicas, first, helpers = [] } = draw;
  const kind = 'partition';
  if (helpers.length > 0 && (first || random() < 0.5)) return { kind, groups: drawHelperCut(draw) };
  if (replicas === 1) return { kind, groups: ['control', 1] };
  if (first) return { kind, groups: ['leader'] };
  const seed = drawSeed(random);
  const forTwo: PartitionRequest[] = [
    { kind, groups: ['leader'] },
    { kind, groups: [between(1, replicas, random)] },
    { kind, shape: 'halves', seed },
    { kind, groups: ['leader'], oneWay: true },
    { kind, shape: 'halves', oneWay: true, seed },
  ];
  const forThree: PartitionRequest[] = [
    { kind, shape: 'bridge', seed },
    { kind, shape: 'ring', seed },
  ];
  return pick(replicas === 2 ? forTwo : [...forTwo, ...forThree], random);
}

function planPartition(
  { groups = [], shape, oneWay = false }: PartitionRequest,
  scene: Scene,
): Partition {
  if ((shape === undefined) === (groups.length === 0)) {
    throw new TestbedError('input', 'A partition takes either groups or a shape.', EXAMPLE);
  }
  if (shape !== undefined)
    return { kind: 'partition', groups: shapeGroups(shape, oneWay, scene), shape, oneWay };
  const sides = resolveGroups(groups, scene);
  const named = sides.flat();
  const twice = named.filter((id, index) => named.indexOf(id) !== index);
  if (twice.length > 0) {
    throw new TestbedError(
      'input',
      `${formatTarget(twice)} cannot be in two groups at once.`,
      EXAMPLE,
    );
  }
  if (sides.length === 1)
    sides.push(replicaIds(scene.replicas).filter((id) => !named.includes(id)));
  if (sides.some((side) => side.length === 0)) {
    throw new TestbedError(
      'input',
      'That leaves nobody on the other side of the partition.',
      EXAMPLE,
    );
  }
  const words = groups.flatMap(wordsOf);
  const helpers = words.includes('helpers') && !words.includes('control');
  return { kind: 'partition', groups: sides, oneWay, ...(helpers && { helpers }) };
}

/** Beside the usual words, a group may have `helpers`, and `others` for the replicas in no group. */
function resolveGroups(groups: readonly Target[], scene: Scene): number[][] {
  const words = groups.map(wordsOf);
  if (words.flat().includes('helpers') && scene.helpers?.length === 0) {
    const hint = 'Give the profile `helpers`, or name `control` to cut the clients off.';
    throw new TestbedError('input', 'This testbed has no "helpers".', hint);
  }
  const sides = words.map((group) => {
    const usual = group.flatMap((word) =>
      word === 'others' ? [] : word === 'helpers' ? 'control' : word,
    );
    return resolveTarget(usual, scene, { control: true });
  });
  const others = replicaIds(scene.replicas).filter((id) => !sides.flat().includes(id));
  return sides.map((side, index) =>
    words[index]?.includes('others') ? [...side, ...others].sort((a, b) => a - b) : side,
  );
}

/** The directions in which frames vanish. */
function cutLinks({ groups, shape, oneWay }: Partition): GuestPair[] {
  if (shape === 'ring') return ringCuts(groups.flat());
  const senders = oneWay ? groups.slice(0, 1) : groups;
  return senders.flatMap((side) =>
    linksBetween(side, groups.filter((other) => other !== side).flat()),
  );
}

/** A bridge is the replica that is in neither group. A ring is one group, in the ring's order. */
function shapeGroups(shape: Shape, oneWay: boolean, scene: Scene): number[][] {
  const least = shape === 'halves' ? 2 : 3;
  if (scene.replicas < least) {
    const message = `The shape ${shape} needs ${least} replicas, and this testbed has ${scene.replicas}.`;
    throw new TestbedError(
      'input',
      message,
      'Name the groups instead, as in `fault partition control 1`.',
    );
  }
  const order = drawnOrder(scene);
  if (shape === 'ring') {
    if (oneWay)
      throw new TestbedError('input', 'A ring has no first group.', 'Leave out --one-way.');
    return [order];
  }
  const split = shape === 'bridge' ? order.slice(1) : order;
  const half = Math.floor(split.length / 2);
  return [split.slice(0, half), split.slice(half)].map((side) => side.sort((a, b) => a - b));
}

/** Each replica hears a majority, and no two hear the same one. With three, that takes one-way links. */
function ringCuts(ring: number[]): GuestPair[] {
  const size = ring.length;
  const reach = Math.ceil(Math.floor(size / 2) / 2);
  return linksBetween(ring, ring).filter(([from, to]) => {
    const ahead = (ring.indexOf(to) - ring.indexOf(from) + size) % size;
    return size === 3 ? ahead !== 1 : Math.min(ahead, size - ahead) > reach;
  });
}
