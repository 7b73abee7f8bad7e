import { CONTROL, HELPER_ADDRESS, replicaIds } from '../../../machines/workspace/topology.js';
import { inputError } from '../../../util/errors.js';
import { between, drawSeed, pick } from '../../../util/random.js';
import { defineKind, type FaultOptions, type KindPlan } from '../definition.js';
import { namesOneReplica, type Draw, type ShrinkContext } from '../drawing.js';
import { linksBetween, type GuestPair } from '../links.js';
import {
  drawnOrder,
  formatTarget,
  resolveTarget,
  wordsOf,
  type TargetContext,
  type Target,
} from '../targets.js';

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
  /** Set where the control guest is in a group for its helpers alone, so that clients are not cut off. */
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
    summary: 'drop the frames between groups',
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
  drawing: {
    generate: (draw) => drawPartition(draw),
    generateOn: (target, draw) => {
      const oneWay = !draw.basic && draw.random() < 0.3;
      return { ...cutOff(target, draw), ...(oneWay && { oneWay }) };
    },
    shrink: (request, context) => shrinkPartition(request, context),
    seconds: [12, 14],
  },
  targets: {
    read: ({ groups = [] }) => groups,
    replace: (request, change) =>
      request.groups ? { ...request, groups: request.groups.map(change) } : request,
    areSides: true,
  },
  plan: (request, context): KindPlan<Partition> => {
    const effect = planPartition(request, context);
    const drop = { effect: { kind: 'drop' }, seed: context.seed } as const;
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

/** Cuts the target off from its peers and any helpers. An only replica is cut off from the control guest. */
function cutOff(target: Target, { replicas, helpers = [] }: Draw): PartitionRequest {
  const kind = 'partition';
  if (replicas === 1) return { kind, groups: [helpers.length > 0 ? 'helpers' : 'control', 1] };
  return { kind, groups: helpers.length > 0 ? [target, 'others,helpers'] : [target] };
}

/** Clients can still reach a replica that is cut off from the helpers, alone or with its peers. */
function drawHelperCut({ random, replicas }: Draw): readonly Target[] {
  if (replicas === 1) return ['helpers', 1];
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
  const { random, replicas, basic, helpers = [] } = draw;
  const kind = 'partition';
  if (basic) return cutOff('leader', draw);
  if (helpers.length > 0 && random() < 0.5) return { kind, groups: drawHelperCut(draw) };
  if (replicas === 1) return { kind, groups: ['control', 1] };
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

/** Tries to cut off only the leader, or only the last replica. */
function shrinkPartition({ shape }: PartitionRequest, context: ShrinkContext): PartitionRequest[] {
  if (shape === undefined && namesOneReplica(context)) return [];
  const targets = context.replicas > 1 ? ['last-leader', context.replicas] : ['last-leader'];
  return targets.map((target) => ({ kind: 'partition', groups: [target] }));
}

function planPartition(
  { groups = [], shape, oneWay = false }: PartitionRequest,
  context: TargetContext,
): Partition {
  if ((shape === undefined) === (groups.length === 0)) {
    throw inputError('A partition takes either groups or a shape.', EXAMPLE);
  }
  if (shape !== undefined)
    return { kind: 'partition', groups: shapeGroups(shape, oneWay, context), shape, oneWay };
  const sides = resolveGroups(groups, context);
  const named = sides.flat();
  const twice = named.filter((id, index) => named.indexOf(id) !== index);
  if (twice.length > 0) {
    throw inputError(`${formatTarget(twice)} cannot be in two groups at once.`, EXAMPLE);
  }
  if (sides.length === 1)
    sides.push(replicaIds(context.replicas).filter((id) => !named.includes(id)));
  if (sides.some((side) => side.length === 0)) {
    throw inputError('That leaves nobody on the other side of the partition.', EXAMPLE);
  }
  const words = groups.flatMap(wordsOf);
  const helpers = words.includes('helpers') && !words.includes('control');
  return { kind: 'partition', groups: sides, oneWay, ...(helpers && { helpers }) };
}

/** Beside the usual words, a group may have `helpers`, and `others` for the replicas in no group. */
function resolveGroups(groups: readonly Target[], context: TargetContext): number[][] {
  const words = groups.map(wordsOf);
  if (words.flat().includes('helpers') && context.helpers?.length === 0) {
    const hint = 'Give the profile `helpers`, or name `control` to cut the clients off.';
    throw inputError('This testbed has no "helpers".', hint);
  }
  const sides = words.map((group) => {
    const usual = group.flatMap((word) =>
      word === 'others' ? [] : word === 'helpers' ? 'control' : word,
    );
    return resolveTarget(usual, context, { control: true });
  });
  const others = replicaIds(context.replicas).filter((id) => !sides.flat().includes(id));
  return sides.map((side, index) =>
    words[index]?.includes('others') ? [...side, ...others].sort((a, b) => a - b) : side,
  );
}

/** The directions in which frames are dropped. */
function cutLinks({ groups, shape, oneWay }: Partition): GuestPair[] {
  if (shape === 'ring') return ringCuts(groups.flat());
  const senders = oneWay ? groups.slice(0, 1) : groups;
  return senders.flatMap((side) =>
    linksBetween(side, groups.filter((other) => other !== side).flat()),
  );
}

/** A bridge is the replica that is in neither group. A ring is one group, in the ring's order. */
function shapeGroups(shape: Shape, oneWay: boolean, context: TargetContext): number[][] {
  const least = shape === 'halves' ? 2 : 3;
  if (context.replicas < least) {
    const message = `The shape ${shape} needs ${least} replicas, and this testbed has ${context.replicas}.`;
    throw inputError(message, 'Name the groups instead, as in `fault partition control 1`.');
  }
  // With too few members for the shape, the other replicas fill it up.
  const members = drawnOrder(context);
  const order = [...new Set([...members, ...replicaIds(context.replicas)])].slice(
    0,
    Math.max(least, members.length),
  );
  if (shape === 'ring') {
    if (oneWay) throw inputError('A ring has no first group.', 'Leave out --one-way.');
    return [order];
  }
  const split = shape === 'bridge' ? order.slice(1) : order;
  const half = Math.floor(split.length / 2);
  return [split.slice(0, half), split.slice(half)].map((side) => side.sort((a, b) => a - b));
}

/** Each replica receives from a majority, and no two from the same one. With three, that takes one-way links. */
function ringCuts(ring: number[]): GuestPair[] {
  const size = ring.length;
  const reach = Math.ceil(Math.floor(size / 2) / 2);
  return linksBetween(ring, ring).filter(([from, to]) => {
    const ahead = (ring.indexOf(to) - ring.indexOf(from) + size) % size;
    return size === 3 ? ahead !== 1 : Math.min(ahead, size - ahead) > reach;
  });
}
