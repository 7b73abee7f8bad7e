import { budgetOf, loadChecker } from '../../checking/checkers/models.js';
import { modelOptionsOf } from '../../checking/checkers/options.js';
import { shapeOf } from '../../cluster/faults/drawing.js';
import type { TestbedInfo } from '../../cluster/prepare/info.js';
import { manifestFile } from '../../cluster/prepare/manifest.js';
import type { Service, ServiceProcess } from '../../machines/profiles/service.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { inputError, invalidValue } from '../../util/errors.js';
import { warn, type Context } from '../../util/progress.js';
import { expectInteger, formatDuration, parseTimeLimit } from '../../util/quantities.js';
import { freshSeed, MAX_SEED } from '../../util/random.js';
import { didYouMean } from '../../util/suggest.js';
import type { Bed } from '../bed.js';
import { logPatternsOf } from '../events/log-patterns.js';
import { sequentialDraw } from '../schedules/draw/sequential.js';
import { parseKinds } from '../schedules/draw/strategy.js';
import { readSchedule } from '../schedules/read.js';
import { parseRunDuration } from '../schedules/types.js';
import { findWorkload } from '../workloads/find.js';
import type { Workload } from '../workloads/types.js';
import { fromWorkload } from '../workloads/workload-error.js';
import { planInvariants } from './invariants/plan.js';
import { planClient, takesOwnClient } from './own-client.js';
import { MAX_CALLS } from './recorder.js';
import { SPARE_GAP_MS } from './spares.js';
import type { RunOptions, RunPlan } from './types.js';

const MAX_CLIENTS = 100;
const MAX_SPARE_CLIENTS = 50;
const RATE = { usual: 200, most: 1_000_000 };
/** A long run goes slower unless told otherwise, so that its history stays easy to hold. */
const USUAL_MAX_CALLS = 300_000;

/** Changes nothing. */
export async function planRun(bed: Bed, run: RunOptions, context: Context): Promise<RunPlan> {
  const info = await bed.info();
  const workload = await findWorkload(run.workload, run.signal);
  if (run.client === undefined && !(info.client && takesOwnClient(workload))) {
    expectProtocol(workload, info);
  }
  const options = optionsOf(workload, run.options);
  const clients = expectInteger('number of clients', run.clients ?? 5, 1, MAX_CLIENTS);
  const timeoutMs = callTimeoutOf(run);
  const recoveryMs = parseTimeLimit(run.recoveryTimeout ?? '2m', 'recovery timeout');
  // Without the signal: an interrupted run is checked too.
  const budget = budgetOf({ timeLimit: run.timeLimit, memoryLimit: run.memoryLimit });
  const { protocol, replicas } = info;
  const { schedule, kindsLeftOut } = await scheduleOf(run, info, context);
  const { durationMs } = schedule;
  const rate = rateOf(run, durationMs, context);
  const spareClients = spareClientsOf(run, workload, timeoutMs);
  const own = await planClient(bed, run, { info, workload, options, timeoutMs });
  const load = { protocol, replicas, clients, durationMs, options };
  const setting = own ? { ...load, ownClient: true } : load;
  const operator = fromWorkload(workload.name, () => workload.operator?.(setting));
  const makeClient = fromWorkload(workload.name, () => {
    const made = workload.start(setting);
    if (typeof made === 'function') return made;
    throw new Error('its `start` must return the function that makes a client.');
  });
  const checker = await loadChecker(workload.check, {
    ...run,
    ...workload.checkOptions,
    ...modelOptionsOf(run),
  });
  const manifest = await manifestFile(new Workspace(bed.workspace)).read();
  const { diagnostics } = manifest?.service ?? {};
  const { positionCommands = [], failoverMs } = diagnostics ?? {};
  const logPatterns = logPatternsOf(diagnostics?.logPatterns);
  const respawns = (guest: number, process: string): boolean =>
    processesOn(manifest?.service, guest).some(({ name, respawn }) => respawn && name === process);
  return {
    info,
    workload,
    makeClient,
    checker,
    budget,
    schedule,
    kindsLeftOut,
    own,
    clients,
    spareClients,
    rate,
    timeoutMs,
    recoveryMs,
    positionCommands,
    invariants: planInvariants(manifest?.service, run),
    diagnostics,
    operator,
    endLoad: run.endLoad,
    logPatterns,
    findingRules: { replicas, logPatterns, failoverMs, respawns },
  };
}

function processesOn(service: Service | undefined, guest: number): ServiceProcess[] {
  return (
    (guest === CONTROL ? service?.control.helpers : service?.replicas[guest - 1])?.processes ?? []
  );
}

export function callTimeoutOf({ callTimeout = '4s' }: Pick<RunOptions, 'callTimeout'>): number {
  return parseTimeLimit(callTimeout, 'call timeout');
}

function rateOf({ rate }: RunOptions, durationMs: number, context: Context): number {
  if (rate === undefined) return Math.min(RATE.usual, (1000 * USUAL_MAX_CALLS) / durationMs);
  if (typeof rate !== 'number' || !(rate >= 0.01 && rate <= RATE.most)) {
    throw invalidValue('rate', rate, `Give a number of calls a second, from 0.01 to ${RATE.most}.`);
  }
  if ((rate * durationMs) / 1000 > MAX_CALLS) {
    const full = formatDuration(1000 * Math.floor(MAX_CALLS / rate));
    const when = `If the service keeps up with ${rate} calls a second, the history is full after ${full}`;
    warn(context, `${when}, and the run breaks off. Give a lower --rate or a shorter --duration.`);
  }
  return rate;
}

function spareClientsOf(run: RunOptions, workload: Workload, timeoutMs: number): number {
  const enough = Math.min(MAX_SPARE_CLIENTS, Math.ceil(timeoutMs / SPARE_GAP_MS));
  const count = expectInteger(
    'number of spare clients',
    run.spareClients ?? enough,
    0,
    MAX_SPARE_CLIENTS,
  );
  return (workload.spareCalls ?? 'none') === 'none' ? 0 : count;
}

async function scheduleOf(
  run: RunOptions,
  info: TestbedInfo,
  context: Context,
): Promise<Pick<RunPlan, 'schedule' | 'kindsLeftOut'>> {
  const cluster = shapeOf(info);
  const seed = run.seed === undefined ? undefined : expectInteger('seed', run.seed, 0, MAX_SEED);
  const durationMs = run.duration === undefined ? undefined : parseRunDuration(run.duration);
  if (run.schedule !== undefined && run.faults !== undefined) {
    const hint = 'Leave out --faults to replay the schedule, or --schedule to draw a new one.';
    throw inputError('A run takes either faults or a schedule.', hint);
  }
  if (run.schedule !== undefined) {
    const schedule = await readSchedule(run.schedule, { ...cluster, seed, durationMs });
    return { schedule, kindsLeftOut: [] };
  }
  const kinds = parseKinds(sequentialDraw, run.faults, cluster);
  const input = { ...cluster, seed: seed ?? freshSeed(), durationMs };
  const { schedule } = sequentialDraw.draw(kinds, input);
  const absent = kinds.filter((kind) => !schedule.steps.some(({ fault }) => fault.kind === kind));
  if (absent.length > 0) {
    const run = `A run of ${formatDuration(schedule.durationMs)}`;
    warn(context, `${run} has no room for ${absent.join(', ')}. Give a longer --duration.`);
  }
  return { schedule, kindsLeftOut: absent };
}

function expectProtocol(workload: Workload, info: TestbedInfo): void {
  const { name, protocols } = workload;
  if (protocols === undefined) return;
  const { profile, protocol, clientPort } = info;
  if (protocol === undefined || !protocols.includes(protocol)) {
    const has = protocol === undefined ? 'names no protocol' : `has the protocol ${protocol}`;
    throw inputError(
      `The workload ${name} speaks ${protocols.join(' or ')}, and the profile ${profile} ${has}.`,
      takesOwnClient(workload)
        ? 'Give it a client for your service with --client: `init --client client.mjs` writes one to start from.'
        : 'Choose a workload for this profile, or prepare another profile. docs/workloads.md lists them.',
    );
  }
  if (clientPort === undefined) {
    const message = `The profile ${profile} has no clientPort, which the workload ${name} needs.`;
    throw inputError(message, 'Add it to the profile, then run `prepare` again.');
  }
}

function optionsOf(
  { name, options: defaults = {} }: Workload,
  given: Record<string, string> = {},
): Record<string, string> {
  const known = Object.keys(defaults);
  const unknown = Object.keys(given).find((key) => !known.includes(key));
  if (unknown === undefined) return { ...defaults, ...given };
  const hint = `${didYouMean(unknown, known)}It takes ${known.join(', ') || 'none'}.`;
  throw inputError(`The workload ${name} has no option "${unknown}".`, hint);
}
