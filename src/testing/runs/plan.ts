import type { ClientOptions } from '../clients/own/spec.js';
import { TestbedError } from '../../util/errors.js';
import { warn, type Context } from '../../util/progress.js';
import { formatDuration, parseDuration, type Duration } from '../../util/quantities.js';
import { freshSeed, MAX_SEED } from '../../util/random.js';
import { didYouMean } from '../../util/suggest.js';
import type { TestbedInfo } from '../../cluster/prepare/info.js';
import { manifestFile } from '../../cluster/prepare/manifest.js';
import { Workspace } from '../../machines/workspace/paths.js';
import type { Bed } from '../bed.js';
import { logPatternsOf, type LogPatterns } from '../events/log-scanner.js';
import { budgetOf, loadChecker, type CheckLimits } from '../../checking/checkers/models.js';
import type { ModelOptions } from '../../checking/checkers/options.js';
import type { Budget, Checker } from '../../checking/checkers/types.js';
import { planClient, takesOwnClient, type PlannedClient } from './own-client.js';
import { MAX_CALLS } from './recorder.js';
import { SPARE_GAP_MS } from './spares.js';
import { sequentialDraw } from '../schedules/draw/sequential.js';
import { parseKinds } from '../schedules/draw/strategy.js';
import { readSchedule } from '../schedules/read.js';
import { parseRunDuration, type Schedule } from '../schedules/types.js';
import { fromWorkload } from '../workloads/workload-error.js';
import { findWorkload } from '../workloads/find.js';
import type { WorkloadName } from '../workloads/table.js';
import type { Operator, Workload } from '../workloads/types.js';

export interface RunOptions extends CheckLimits, ModelOptions, ClientOptions {
  /** A built-in workload's name, the path of a module, or a workload itself. */
  workload: WorkloadName | (string & {}) | Workload;
  /** The workload's own options, such as `{ reads: 'serializable' }`. */
  options?: Record<string, string>;
  /** The kinds of fault to draw a schedule from, or `['none']`. Partitions unless given. */
  faults?: string[];
  /** A schedule file to replay instead. It also supplies the duration and the seed. */
  schedule?: string;
  /** Of the load. One minute unless given. */
  duration?: Duration;
  /** Five unless given. */
  clients?: number;
  /** The most calls a second, of all clients together. 200 unless given, or fewer in a long run. */
  rate?: number;
  /** How many more each replica may get while calls hang. Enough for the time-out unless given. */
  spareClients?: number;
  seed?: number;
  /** A folder that is new or empty. A new one under the workspace's `runs` unless given. */
  output?: string;
  /** After which a call's outcome is unknown. Four seconds unless given. */
  callTimeout?: Duration;
  /** How long the cluster may take to be healthy again. Two minutes unless given. */
  recoveryTimeout?: Duration;
  /** Ends the load as the end of its duration does. The run goes on to its verdict. */
  endLoad?: AbortSignal;
  /** Interrupts the run. It still heals and checks what was recorded, and cannot be `valid`. */
  signal?: AbortSignal;
}

/** A run whose input has all been checked. */
export interface RunPlan {
  info: TestbedInfo;
  workload: Workload;
  makeClient: ReturnType<Workload['start']>;
  operator: Operator | undefined;
  checker: Checker;
  budget: Budget;
  schedule: Schedule;
  /** The kinds of fault that were asked for, and for which the schedule has no room. */
  kindsLeftOut: string[];
  endLoad: AbortSignal | undefined;
  logPatterns: LogPatterns;
  /** One for each replica, or none. */
  positionCommands: string[];
  /** The user's module or program, where the workload runs on one. */
  own: PlannedClient | undefined;
  clients: number;
  /** For each replica. */
  spareClients: number;
  rate: number;
  timeoutMs: number;
  recoveryMs: number;
}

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
  const clients = whole('number of clients', run.clients ?? 5, 1, MAX_CLIENTS);
  const timeoutMs = callTimeoutOf(run);
  const recoveryMs = positive('recovery timeout', run.recoveryTimeout ?? '2m');
  // Without the signal: an interrupted run is checked too.
  const budget = budgetOf({ timeLimit: run.timeLimit, memoryLimit: run.memoryLimit });
  const { protocol, replicas } = info;
  const { schedule, kindsLeftOut } = await scheduleOf(run, info, context);
  const { durationMs } = schedule;
  const rate = rateOf(run, durationMs, context);
  const spareClients = spareClientsOf(run, workload, timeoutMs);
  const own = await planClient(bed, run, { info, workload, options, timeoutMs });
  const setting = {
    protocol,
    replicas,
    clients,
    durationMs,
    options,
    ...(own && { ownClient: true }),
  };
  const operator = fromWorkload(workload.name, () => workload.operator?.(setting));
  const makeClient = fromWorkload(workload.name, () => {
    const made = workload.start(setting);
    if (typeof made === 'function') return made;
    throw new Error('its `start` must return the function that makes a client.');
  });
  const checker = await loadChecker(workload.check, run);
  const manifest = await manifestFile(new Workspace(bed.workspace)).read();
  const { logPatterns, positionCommands = [] } = manifest?.service.diagnostics ?? {};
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
    operator,
    endLoad: run.endLoad,
    logPatterns: logPatternsOf(logPatterns),
  };
}

export function callTimeoutOf({ callTimeout = '4s' }: Pick<RunOptions, 'callTimeout'>): number {
  return positive('call timeout', callTimeout);
}

function rateOf({ rate }: RunOptions, durationMs: number, context: Context): number {
  if (rate === undefined) return Math.min(RATE.usual, (1000 * USUAL_MAX_CALLS) / durationMs);
  if (typeof rate !== 'number' || !(rate >= 0.01 && rate <= RATE.most)) {
    const hint = `Give a number of calls a second, from 0.01 to ${RATE.most}.`;
    throw new TestbedError('input', `"${rate}" is not a valid rate.`, hint);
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
  const count = whole('number of spare clients', run.spareClients ?? enough, 0, MAX_SPARE_CLIENTS);
  return (workload.spareCalls ?? 'none') === 'none' ? 0 : count;
}

async function scheduleOf(
  run: RunOptions,
  { replicas, processes = [], helpers = [] }: TestbedInfo,
  context: Context,
): Promise<Pick<RunPlan, 'schedule' | 'kindsLeftOut'>> {
  const cluster = { replicas, processes, helpers };
  const seed = run.seed === undefined ? undefined : whole('seed', run.seed, 0, MAX_SEED);
  const durationMs = run.duration === undefined ? undefined : parseRunDuration(run.duration);
  if (run.schedule !== undefined && run.faults !== undefined) {
    const hint = 'Leave out --faults to replay the schedule, or --schedule to draw a new one.';
    throw new TestbedError('input', 'A run takes either faults or a schedule.', hint);
  }
  if (run.schedule !== undefined) {
    const schedule = await readSchedule(run.schedule, { ...cluster, seed, durationMs });
    return { schedule, kindsLeftOut: [] };
  }
  const kinds = parseKinds(sequentialDraw, run.faults);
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
    throw new TestbedError(
      'input',
      `The workload ${name} speaks ${protocols.join(' or ')}, and the profile ${profile} ${has}.`,
      takesOwnClient(workload)
        ? 'Give it a client for your service with --client: `init --client client.mjs` writes one to start from.'
        : 'Choose a workload for this profile, or prepare another profile. docs/workloads.md lists them.',
    );
  }
  if (clientPort === undefined) {
    const message = `The profile ${profile} has no clientPort, which the workload ${name} needs.`;
    throw new TestbedError('input', message, 'Add it to the profile, then run `prepare` again.');
  }
}

function optionsOf(
  { name, options: defaults = {} }: Workload,
  given: Record<string, string> = {},
): Record<string, string> {
  const known = Object.keys(defaults);
  const stray = Object.keys(given).find((key) => !known.includes(key));
  if (stray === undefined) return { ...defaults, ...given };
  const hint = `${didYouMean(stray, known)}It takes ${known.join(', ') || 'none'}.`;
  throw new TestbedError('input', `The workload ${name} has no option "${stray}".`, hint);
}

function whole(what: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const hint = `Give a whole number from ${least} to ${most}.`;
  throw new TestbedError('input', `"${value}" is not a valid ${what}.`, hint);
}

function positive(what: string, value: Duration): number {
  const milliseconds = parseDuration(value, what);
  if (milliseconds > 0) return milliseconds;
  throw new TestbedError('input', `The ${what} cannot be zero.`, 'Give one such as 5s.');
}
