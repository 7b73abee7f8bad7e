import { TestbedError } from '../host/errors.js';
import { replicaIds } from '../workspace/topology.js';
import type { FaultRequest } from './request.js';
import { drawnOrder, formatTarget, resolveTarget, type Scene } from './targets.js';
import type { NetworkEffect, Shape } from './types.js';

type Request = Extract<FaultRequest, { kind: 'partition' }>;
type Partition = Extract<NetworkEffect, { kind: 'partition' }>;
export type Link = [from: number, to: number];

const EXAMPLE = 'For example: `fault partition 1 2,3`, or `fault partition --shape halves`.';

export function planPartition(
  { groups = [], shape, oneWay = false }: Request,
  scene: Scene,
): Partition {
  if ((shape === undefined) === (groups.length === 0)) {
    throw new TestbedError('input', 'A partition takes either groups or a shape.', EXAMPLE);
  }
  if (shape !== undefined)
    return { kind: 'partition', groups: shapeGroups(shape, oneWay, scene), shape, oneWay };
  const sides = groups.map((group) => resolveTarget(group, scene, { control: true }));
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
  return { kind: 'partition', groups: sides, oneWay };
}

/** The directions in which frames vanish. */
export function cutLinks({ groups, shape, oneWay }: Partition): Link[] {
  if (shape === 'ring') return ringCuts(groups.flat());
  const senders = oneWay ? groups.slice(0, 1) : groups;
  return senders.flatMap((side) =>
    linksBetween(side, groups.filter((other) => other !== side).flat()),
  );
}

export function linksBetween(senders: number[], receivers: number[]): Link[] {
  return senders.flatMap((from) =>
    receivers.filter((to) => to !== from).map((to): Link => [from, to]),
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
function ringCuts(ring: number[]): Link[] {
  const size = ring.length;
  const reach = Math.ceil(Math.floor(size / 2) / 2);
  return linksBetween(ring, ring).filter(([from, to]) => {
    const ahead = (ring.indexOf(to) - ring.indexOf(from) + size) % size;
    return size === 3 ? ahead !== 1 : Math.min(ahead, size - ahead) > reach;
  });
}
