import type { Guests } from '../../../machines/guests/interface.js';
import { CONTROL, guestName, replicaIds } from '../../../machines/workspace/topology.js';
import { inputError } from '../../../util/errors.js';
import { counted } from '../../../util/format.js';
import { pick } from '../../../util/random.js';
import {
  defineKind,
  type ClusterState,
  type FaultOptions,
  type GuestBehaviour,
  type KindPlan,
} from '../definition.js';
import type { ClusterShape, Draw, Drawing, Series } from '../drawing.js';
import type { Fields } from '../fields.js';
import { changeMembers, type MemberChange } from './member-change.js';
import { Refusal } from '../refusal.js';
import { membersOf, resolveTarget, wordsOf, type Target, type TargetContext } from '../targets.js';
import { faultWords } from '../values.js';

type Kind = MemberChange['kind'];
type Options = Omit<FaultOptions, 'for'>;
type Lack = ReturnType<Required<Drawing<unknown>>['lacks']>;

const NO_MEMBERSHIP = [
  'the profile has no `membership`',
  'Give it that key, with `add` and `remove`. docs/operations.md describes them.',
] as const;

const behaviour: GuestBehaviour<MemberChange> = {
  actsOn: 'guest',
  keptIn: 'guest-disk',
  healingOrder: 110,
  needsGuest: 'neither',
  stacks: true,
  prepare: (change, _, __, guests) => withRules(change, guests),
  apply: () => undefined,
  undo: () => undefined,
  operation: { admit, perform: changeMembers, endsBy: 'finishing' },
};

const common = {
  leavesReplica: 'stopped',
  operatesOn: 'members',
  fields: ({ target }: Fields) => ({ target }),
  plan: planChange,
  describe: ({ kind }: MemberChange, targets: number[]) => faultWords(kind, targets),
} as const;

const timing = { seconds: [14, 18] as [number, number] };

export const memberRemove = defineKind({
  ...common,
  name: 'member-remove',
  command: {
    arguments: '<target>',
    summary: 'take a replica out of the cluster, and stop its service',
    examples: ['leader'],
  },
  library: (inject) => ({
    /** Takes a replica out of the cluster, with the profile's `membership`. */
    memberRemove: (target: Target, options?: Options) =>
      inject({ kind: 'member-remove', target }, options),
  }),
  drawing: {
    ...timing,
    generate: (draw) => ({ kind: 'member-remove', target: drawMember(draw) }),
    generateSeries: (draw, kinds) =>
      kinds.includes(ADDITION.kind) && draw.random() < 0.5
        ? removeThenAdd(draw)
        : { requests: [removal(draw)], comesLast: true },
    lacks: lacksRoomToRemove,
  },
  effects: { 'member-remove': behaviour } as Record<Kind, typeof behaviour>,
});

export const memberAdd = defineKind({
  ...common,
  name: 'member-add',
  command: {
    arguments: '<target>',
    summary: 'make a replica a member, with an empty data folder',
    examples: ['4', 'random'],
  },
  library: (inject) => ({
    /** Makes a replica a member, with an empty data folder. `random` is any that is none. */
    memberAdd: (target: Target, options?: Options) =>
      inject({ kind: 'member-add', target }, options),
  }),
  drawing: {
    ...timing,
    generate: () => ADDITION,
    generateSeries: (draw) => (draw.spares ? { requests: [ADDITION] } : removeThenAdd(draw)),
    lacks: (shape) =>
      (shape.operations?.membership?.initial ?? Infinity) < shape.replicas
        ? undefined
        : lacksRoomToRemove(shape),
  },
  effects: { 'member-add': behaviour } as Record<Kind, typeof behaviour>,
});

export const memberReplace = defineKind({
  ...common,
  name: 'member-replace',
  command: {
    arguments: '<target>',
    summary: 'remove a member, empty its data folder, and add it again',
    examples: ['2'],
  },
  library: (inject) => ({
    /** Removes a member, empties its data folder, and adds it again. */
    memberReplace: (target: Target, options?: Options) =>
      inject({ kind: 'member-replace', target }, options),
  }),
  drawing: {
    ...timing,
    generate: (draw) => ({ kind: 'member-replace', target: drawMember(draw) }),
    lacks: lacksRoomToRemove,
  },
  effects: { 'member-replace': behaviour } as Record<Kind, typeof behaviour>,
});

const ADDITION = { kind: 'member-add', target: 'random' } as const;

function drawMember({ basic, random }: Draw): string {
  return basic ? 'last-follower' : pick(['last-leader', 'last-follower', 'random'], random);
}

function removal(draw: Draw): Series['requests'][number] {
  return { kind: 'member-remove', target: drawMember(draw) };
}

function removeThenAdd(draw: Draw): Series {
  return { requests: [removal(draw), ADDITION] };
}

function lacksRoomToRemove({ operations }: ClusterShape): Lack {
  const { membership } = operations ?? {};
  if (membership === undefined) return [...NO_MEMBERSHIP];
  const { initial, min } = membership;
  if (initial > min) return undefined;
  const problem = `the cluster has ${counted(initial, 'member')}, and must keep ${min}`;
  return [problem, 'Prepare more replicas, or lower `membership.min`.'];
}

function planChange(
  { kind, target }: { kind: Kind; target: Target },
  context: TargetContext,
): KindPlan<MemberChange> {
  if (context.operations && !context.operations.membership) throw noMembership(kind);
  const isAnySpare =
    kind === 'member-add' && context.members && String(wordsOf(target)) === 'random';
  const spares = replicaIds(context.replicas).filter((id) => !membersOf(context).includes(id));
  if (isAnySpare && spares.length === 0) {
    const hint = 'Remove one first, or prepare more --replicas than --members.';
    throw new Refusal('Every replica is a member already.', hint);
  }
  const targets = resolveTarget(target, isAnySpare ? { ...context, members: spares } : context);
  if (targets.length > 1) {
    const message = `${kind} takes one replica, and "${wordsOf(target).join(',')}" names ${targets.length}.`;
    throw inputError(message, 'Change one member at a time.');
  }
  return { effect: { kind, done: 0, min: 0, newIdentity: false }, targets };
}

/** The control guest knows the rules too, and is never off. */
async function withRules(change: MemberChange, guests: Guests): Promise<MemberChange> {
  const [min, newIdentity] = (await guests.machine(CONTROL).call(['member-rules'])).split(' ');
  if (!min) throw noMembership(change.kind);
  return { ...change, min: Number(min), newIdentity: newIdentity === 'true' };
}

function noMembership(kind: Kind): Error {
  return inputError(`There can be no ${kind}: ${NO_MEMBERSHIP[0]}.`, NO_MEMBERSHIP[1]);
}

/** Refuses what a correct service need not survive. */
function admit(
  { kind, min }: MemberChange,
  [id = 0]: readonly number[],
  { members, faults }: ClusterState,
): void {
  const earlier = faults.find(({ effect }) => effect.kind.startsWith('member-'));
  if (earlier !== undefined) {
    const message = `${faultWords(earlier.effect.kind, [...earlier.targets])} has not finished, and members change one at a time.`;
    throw new Refusal(message, 'Run `allocdb-qemu-testbed fault heal`, which waits for it.');
  }
  const listed = `The members are ${members.join(', ')}.`;
  if (members.includes(id) === (kind === 'member-add')) {
    const state = kind === 'member-add' ? 'a member already' : 'no member';
    throw new Refusal(`${guestName(id)} is ${state}.`, `${listed} Name another replica.`);
  }
  if (kind !== 'member-add' && members.length <= min) {
    const message = `Without ${guestName(id)}, the cluster would have fewer than ${counted(min, 'member')}.`;
    throw new Refusal(message, `${listed} Add one first, or lower \`membership.min\`.`);
  }
}
