import { shapeOf, type ClusterShape } from '../../cluster/faults/drawing.js';
import { manifestFile } from '../../cluster/prepare/manifest.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { hashFile } from '../../util/digests.js';
import { expectInteger, parseTimeLimit, type Duration } from '../../util/quantities.js';
import { between } from '../../util/random.js';
import type { Bed } from '../bed.js';
import { planRun } from '../runs/plan.js';
import { isPath, settingsOf, storable, type RunSettings } from '../runs/settings.js';
import type { RunPlan } from '../runs/types.js';
import { describeVariant } from '../runs/variant.js';
import { parseKinds } from '../schedules/draw/strategy.js';
import {
  CYCLE,
  DRAWING_VERSION,
  OLDEST_DRAWING_VERSION,
  themedDraw,
  themedDrawOf,
} from '../schedules/draw/themed.js';
import type { Workload } from '../workloads/types.js';
import { parseSeeds, parseShard, type Seeds, type Shard } from './seeds.js';
import type { HuntIdentity, HuntOptions } from './types.js';
import { stillVaried } from './vary.js';

/** A hunt whose input has all been checked. */
export interface HuntPlan {
  /** Its seeds are missing where they were to be drawn at random, or taken from the folder that is resumed. */
  identity: Omit<HuntIdentity, 'seeds'> & { seeds: Seeds | undefined };
  shard: Shard | undefined;
  settings: RunSettings;
  workload: Workload;
  cluster: ClusterShape;
  budgetMs: number;
  shrinkBudgetMs: number;
  jobs: number;
  keepGoing: boolean;
}

const MAX_JOBS = 64;
/** Half of a run's. It is spent only on a cluster that does not recover, but then in every trial. */
const RECOVERY_TIMEOUT = '1m';

/** Changes nothing. */
export async function planHunt(bed: Bed, options: HuntOptions): Promise<HuntPlan> {
  const { jobs = 1, keepGoing = false, signal } = options;
  const seeds = options.seeds === undefined ? undefined : parseSeeds(options.seeds);
  const shard = options.shard === undefined ? undefined : parseShard(options.shard, seeds);
  const unlimited = options.budget === undefined && seeds?.last !== undefined;
  const budgetMs = unlimited ? Infinity : parseBudget(options.budget, 'budget');
  const shrinkBudgetMs = parseBudget(options.shrinkBudget, 'budget for shrinking');
  expectInteger('number of jobs', jobs, 1, MAX_JOBS);
  const settings = { recoveryTimeout: RECOVERY_TIMEOUT, ...settingsOf(options) };
  const variant = await describeVariant(bed, settings);
  const run = { ...settings, faults: ['none'], signal };
  const { info, workload, own, diagnostics } = await planRun(variant, run, {});
  const { profile, set: parameters = {} } = info;
  const cluster = shapeOf(info);
  const faults = parseKinds(themedDraw, options.faults, cluster);
  const identity = {
    drawing: DRAWING_VERSION,
    profile,
    replicas: cluster.replicas,
    parameters,
    vary: options.vary === false ? undefined : stillVaried(diagnostics?.vary, parameters),
    workload: workload.name,
    service: await serviceOf(bed),
    settings: await withDigests(settings, own),
    faults,
    seeds,
  };
  return {
    identity,
    shard,
    settings,
    workload,
    cluster,
    budgetMs,
    shrinkBudgetMs,
    jobs,
    keepGoing,
  };
}

/** The plan for resuming a hunt of an earlier version, which goes on drawing as it did. */
export function asStored(plan: HuntPlan, { faults }: HuntOptions, drawing?: number): HuntPlan {
  if (drawing === undefined || drawing < OLDEST_DRAWING_VERSION || drawing >= DRAWING_VERSION)
    return plan;
  // A newer kind that is asked for by name stays, and makes this another hunt.
  const own = parseKinds(
    { ...themedDrawOf(drawing), kinds: () => themedDraw.kinds() },
    faults,
    plan.cluster,
  );
  return { ...plan, identity: { ...plan.identity, drawing, faults: own } };
}

export function parseBudget(value: Duration = '10m', what: string): number {
  return parseTimeLimit(value, what, '30m');
}

/** Each night's hunt tries other runs, and seeds stay short enough to type. */
export function freshSeeds(): Seeds {
  return { first: 1 + CYCLE * between(0, 80_000, Math.random) };
}

/** A digest of what the testbed runs. */
export async function serviceOf(bed: Pick<Bed, 'workspace'>): Promise<string | undefined> {
  return (await manifestFile(new Workspace(bed.workspace)).read())?.serviceDigest;
}

/** Another machine may have the same module at another path, and this one another at the same. */
export async function withDigests(
  settings: RunSettings,
  own: RunPlan['own'],
): Promise<Record<string, unknown>> {
  const entries = Object.entries(
    storable({ ...settings, ...(own && { client: own.client.setting.path }) }),
  ).map(async ([key, value]) => [key, isPath(key, value) ? await describeFile(value) : value]);
  const builds = Object.entries(settings.upgradeTo ?? {}).map(
    async ([name, path]) => [name, await describeFile(path)] as const,
  );
  return {
    ...(Object.fromEntries(await Promise.all(entries)) as Record<string, unknown>),
    ...(settings.upgradeTo && { upgradeTo: Object.fromEntries(await Promise.all(builds)) }),
  };
}

async function describeFile(path: string): Promise<string> {
  return `the file ${(await hashFile(path)).slice(0, 16)}`;
}
