import type { VirtualMachine } from '../../../machines/guests/interface.js';
import { processesIn } from '../../../machines/guests/probe.js';
import { replicaIds } from '../../../machines/workspace/topology.js';
import { inputError } from '../../../util/errors.js';
import { formatDuration } from '../../../util/quantities.js';
import { between, pick, shuffled } from '../../../util/random.js';
import {
  defineKind,
  type FaultOptions,
  type GuestBehaviour,
  type KindPlan,
  type OperationContext,
} from '../definition.js';
import type { ClusterShape, Draw, Series } from '../drawing.js';
import { unlessDiskFault } from '../expected-state.js';
import type { Fields } from '../fields.js';
import { Refusal } from '../refusal.js';
import { resolveTarget, type Target, type TargetContext } from '../targets.js';
import { faultWords } from '../values.js';

export interface BuildChange {
  kind: 'upgrade' | 'rollback';
}

type Kind = BuildChange['kind'];
type Options = Omit<FaultOptions, 'for'>;

const HEALTH_WAIT_MS = 60_000;
const PROBE_MS = 20_000;
const NO_SECOND_BUILD = [
  'the testbed has no second build',
  'Give --upgrade-to NAME=PATH to `prepare`, `up`, `run` or `hunt`.',
] as const;

const behaviour: GuestBehaviour<BuildChange> = {
  actsOn: 'guest',
  keptIn: 'guest-memory',
  healingOrder: 110,
  needsGuest: 'apply',
  stacks: true,
  ends: (_, other) => other.restricts === 'process',
  prepare: expectSecondBuild,
  apply: ({ kind }, target) => {
    const build = kind === 'upgrade' ? 'second' : 'first';
    // Healing a crash then starts the other build.
    const then = target.expected.serviceStopped ? 'stay-stopped' : 'start';
    return unlessDiskFault(target, () => target.machine.callInOrder(['build-switch', build, then]));
  },
  undo: () => undefined,
  operation: { perform: awaitHealth, endsBy: 'itself' },
};

const common = {
  leavesReplica: 'stopped',
  operatesOn: 'build',
  fields: ({ target }: Fields) => ({ target }),
  plan: (
    { kind, target }: { kind: Kind; target: Target },
    context: TargetContext,
  ): KindPlan<BuildChange> => {
    if (context.operations?.upgrades.length === 0) throw noSecondBuild(kind);
    return { effect: { kind }, targets: resolveTarget(target, context) };
  },
  describe: ({ kind }: BuildChange, targets: number[]) => faultWords(kind, targets),
} as const;

const drawing = {
  lacks: ({ operations }: ClusterShape): [string, string] | undefined =>
    operations?.upgrades.length ? undefined : [...NO_SECOND_BUILD],
  seconds: [10, 14] as [number, number],
};

export const upgrade = defineKind({
  ...common,
  name: 'upgrade',
  command: {
    arguments: '<target>',
    summary: 'restart the service on the build that --upgrade-to gave',
    examples: ['2'],
  },
  library: (inject) => ({
    /** Restarts the service on the second build, and waits until it is healthy. */
    upgrade: (target: Target, options?: Options) => inject({ kind: 'upgrade', target }, options),
  }),
  drawing: {
    ...drawing,
    generate: (draw) => ({ kind: 'upgrade', target: inTurn(draw) }),
    generateSeries: (draw) => {
      const all = shuffled(replicaIds(draw.replicas), draw.random);
      return { requests: changes('upgrade', draw.random() < 0.5 ? all : someReplicas(draw)) };
    },
  },
  effects: { upgrade: behaviour } as Record<Kind, GuestBehaviour<BuildChange>>,
});

export const rollback = defineKind({
  ...common,
  name: 'rollback',
  command: {
    arguments: '<target>',
    summary: 'restart the service on its first build',
    examples: ['2'],
  },
  library: (inject) => ({
    /** Restarts the service on the first build, and waits until it is healthy. */
    rollback: (target: Target, options?: Options) => inject({ kind: 'rollback', target }, options),
  }),
  drawing: {
    ...drawing,
    generate: (draw) => ({ kind: 'rollback', target: inTurn(draw) }),
    // Once every replica has the new build, many services change their formats for good.
    generateSeries: (draw) => {
      const upgraded = someReplicas(draw);
      const back = draw.random() < 0.5 ? upgraded : [pick(upgraded, draw.random)];
      return { requests: [...changes('upgrade', upgraded), ...changes('rollback', back)] };
    },
    onlyOnRequest: true,
  },
  effects: { rollback: behaviour } as Record<Kind, GuestBehaviour<BuildChange>>,
});

function inTurn({ turn = 0, replicas }: Draw): number {
  return (turn % replicas) + 1;
}

/** Not all of them, unless there is only one. */
function someReplicas({ replicas, random }: Draw): number[] {
  const count = between(1, Math.max(1, replicas - 1), random);
  return shuffled(replicaIds(replicas), random).slice(0, count);
}

function changes(kind: Kind, ids: number[]): Series['requests'] {
  return ids.map((target) => ({ kind, target }));
}

async function expectSecondBuild(
  change: BuildChange,
  machines: VirtualMachine[],
): Promise<BuildChange> {
  if (await machines[0]?.call(['build-list'])) return change;
  throw noSecondBuild(change.kind);
}

function noSecondBuild(kind: Kind): Error {
  return inputError(`There can be no ${kind}: ${NO_SECOND_BUILD[0]}.`, NO_SECOND_BUILD[1]);
}

/** The build has been changed whatever happens here. An operator would wait before the next replica. */
async function awaitHealth(
  _: BuildChange,
  context: OperationContext<BuildChange>,
): Promise<string> {
  const { machine } = context;
  const hint = `It has the other build all the same. See \`allocdb-qemu-testbed logs ${machine.id}\`.`;
  const deadline = performance.now() + HEALTH_WAIT_MS;
  for (;;) {
    const found = await context.exclusively(async ({ expected }) =>
      expected.serviceStopped ? undefined : machine.probe('boot', PROBE_MS),
    );
    if (found === undefined || !context.cluster().members.includes(machine.id)) return '';
    if (found.service === 'stopped' || processesIn(found, 'exited').length > 0)
      throw new Refusal('the service has exited.', hint);
    if ((await machine.probe('health', PROBE_MS)).service === 'healthy') return '';
    if (performance.now() >= deadline)
      throw new Refusal(
        `the service is not healthy after ${formatDuration(HEALTH_WAIT_MS)}.`,
        hint,
      );
    await context.waitFor('the service is not healthy yet.');
  }
}
