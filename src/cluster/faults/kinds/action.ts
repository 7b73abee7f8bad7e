import type { VirtualMachine } from '../../../machines/guests/interface.js';
import type { ServiceAction } from '../../../machines/profiles/service.js';
import { guestName } from '../../../machines/workspace/topology.js';
import { ignored } from '../../../util/debug.js';
import { inputError, TestbedError } from '../../../util/errors.js';
import { between, pick } from '../../../util/random.js';
import { didYouMean } from '../../../util/suggest.js';
import { sleep } from '../../../util/wait.js';
import {
  defineKind,
  type ClusterState,
  type FaultOptions,
  type GuestBehaviour,
  type KindPlan,
  type OperationContext,
  type TargetGuest,
} from '../definition.js';
import type { ClusterShape, Draw } from '../drawing.js';
import type { Fields } from '../fields.js';
import { runProfileCommand, type CommandResult } from '../profile-command.js';
import { Refusal } from '../refusal.js';
import { formatTarget, resolveTarget, type Target, type TargetContext } from '../targets.js';

export interface Action {
  /** `action-lasting` is one that has a `heal` command. */
  kind: 'action' | 'action-lasting';
  name: string;
  /** The time limit of each of its commands. */
  seconds: number;
}

interface ActionRequest {
  kind: 'action';
  name: string;
  target: Target;
}

/** A service that has just been restarted may refuse the `heal` command for a while. */
const HEAL_RETRY = { forMs: 15_000, gapMs: 500 };

const common: Omit<GuestBehaviour<Action>, 'keptIn' | 'undo'> = {
  actsOn: 'guest',
  // After the faults that keep the service from answering.
  healingOrder: 100,
  needsGuest: 'both',
  stacks: true,
  prepare: lookUp,
  apply: () => undefined,
};

export const action = defineKind({
  name: 'action',
  leavesReplica: 'running',
  operatesOn: 'service',
  fields: ({ z, target }: Fields) => ({ name: z.string().min(1), target }),
  command: {
    arguments: '<name> <target>',
    summary: "run one of the profile's actions",
    examples: ['compact leader', 'slow-apply 2 --for 10s'],
  },
  library: (inject) => ({
    /** Runs one of the profile's `actions`, and throws if the service refuses it. */
    action: (name: string, target: Target, options?: FaultOptions) =>
      inject({ kind: 'action', name, target }, options),
  }),
  drawing: {
    generate: (draw) => drawAction(draw),
    generateOn: (target, draw) => drawAction(draw, target),
    lacks: ({ operations }) =>
      operations?.actions.length
        ? undefined
        : ['the profile has no `actions`', 'Add some, then run `prepare` again.'],
    needsHeal: hasHeal,
    seconds: [4, 8],
  },
  plan: ({ kind, name, target }: ActionRequest, context: TargetContext): KindPlan<Action> => {
    const names = context.operations?.actions.map((each) => each.name);
    if (names) expectAction(name, names);
    return { effect: { kind, name, seconds: 0 }, targets: resolveTarget(target, context) };
  },
  describe: ({ name }, targets) => `action ${name} ${formatTarget(targets)}`,
  effects: {
    action: {
      ...common,
      keptIn: 'guest-memory',
      undo: cancel,
      operation: { admit, perform, endsBy: 'itself' },
    },
    // What it has changed may be stored, so its heal is run after a reboot too.
    'action-lasting': {
      ...common,
      keptIn: 'guest-disk',
      undo: healAction,
      operation: { admit, perform, endsBy: 'heal' },
    },
  },
});

function drawAction(
  { operations, random, replicas, basic, turn = 0 }: Draw,
  wanted?: Target,
): ActionRequest {
  const actions = operations?.actions ?? [];
  const { name, target: role } = actions[turn % actions.length] as ServiceAction;
  const any = ['last-leader', 'last-leader', 'last-follower', between(1, replicas, random)];
  const targets = {
    leader: 'last-leader',
    follower: 'last-follower',
    any: wanted ?? (basic ? 'last-leader' : pick(any, random)),
  };
  return { kind: 'action', name, target: targets[role] };
}

function hasHeal({ name }: ActionRequest, { operations }: ClusterShape): boolean {
  return operations?.actions.some((each) => each.name === name && each.hasHeal) === true;
}

function expectAction(name: string, names: readonly string[]): void {
  if (names.includes(name)) return;
  const known =
    names.length === 0
      ? 'It has none. Add it under `actions`, then run `deploy`.'
      : `Its actions are ${names.join(', ')}. After adding one, run \`deploy\`.`;
  throw inputError(`The profile has no action "${name}".`, `${didYouMean(name, names)}${known}`);
}

/** The guest knows what it runs, which need not be what the profile says by now. */
async function lookUp({ name }: Action, machines: VirtualMachine[]): Promise<Action> {
  const listed = (await machines[0]?.call(['action-list'])) ?? '';
  const actions = [...listed.matchAll(/^(\S+):(\d+)( heals)?$/gm)];
  expectAction(
    name,
    actions.map(([, each = '']) => each),
  );
  const [, , seconds, heals] = actions.find(([, each]) => each === name) ?? [];
  return { kind: heals ? 'action-lasting' : 'action', name, seconds: Number(seconds) };
}

function admit(
  { kind, name }: Action,
  targets: readonly number[],
  { members, faults }: ClusterState,
): void {
  for (const id of targets) {
    if (!members.includes(id)) {
      const message = `${guestName(id)} is no member, so it runs no service.`;
      throw new Refusal(message, `Name one of the members, which are ${members.join(', ')}.`);
    }
    const isSame = ({ effect, targets }: (typeof faults)[number]): boolean =>
      effect.kind === kind && (effect as Action).name === name && targets.includes(id);
    if (kind === 'action-lasting' && faults.some(isSame)) {
      const hint = `Run \`allocdb-qemu-testbed fault heal ${id}\` first.`;
      throw new Refusal(`action ${name} ${id} is in force already.`, hint);
    }
  }
}

async function perform(
  effect: Action,
  { machine, faultId }: OperationContext<Action>,
): Promise<string> {
  const { status, output, timedOut, ending } = await run(effect, 'action', machine, faultId);
  if (status === 0) return output;
  const hint = `See \`allocdb-qemu-testbed logs ${machine.id}\`, and the action's command in the profile.`;
  if (effect.kind === 'action-lasting') {
    // It may have taken effect, so the heal has to succeed.
    if (timedOut) throw new TestbedError('fault', `its command ${ending}`, hint);
    await run(effect, 'undo', machine, faultId).catch(ignored('undoing a refused action'));
  }
  throw new Refusal(`its command ${ending}`, hint);
}

function cancel(_: Action, { machine }: TargetGuest, faultId: number): Promise<string> {
  return machine.call(['action-cancel', faultId]);
}

async function healAction(effect: Action, target: TargetGuest, faultId: number): Promise<void> {
  const { machine, expected } = target;
  await cancel(effect, target, faultId);
  if (expected.serviceStopped || expected.servicePaused) {
    const message = 'the service is stopped or paused, so it cannot be told to end the action.';
    throw new TestbedError('fault', message, 'It is healed once that fault has been.');
  }
  const deadline = performance.now() + HEAL_RETRY.forMs;
  for (;;) {
    const { status, ending } = await run(effect, 'undo', machine, faultId);
    if (status === 0) return;
    if (performance.now() >= deadline) {
      const hint = 'It is tried again until it succeeds. `reset` ends that.';
      throw new TestbedError('fault', `its heal command ${ending}`, hint);
    }
    await sleep(HEAL_RETRY.gapMs);
  }
}

function run(
  { name, seconds }: Action,
  command: 'action' | 'undo',
  machine: VirtualMachine,
  faultId: number,
): Promise<CommandResult> {
  return runProfileCommand(machine, [`${command}-run`, name, faultId], seconds);
}
