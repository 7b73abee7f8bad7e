import { resolve } from 'node:path';
import { binariesOf, binarySettingsOf, unnamedBinaryOf } from '../../cluster/prepare/binaries.js';
import { checkPrograms } from '../../cluster/prepare/choose-image.js';
import { describeService, type TestbedInfo } from '../../cluster/prepare/info.js';
import { serviceFor, warnOfUnusedBinary } from '../../cluster/prepare/prepare-plan.js';
import { resolveSettings, type Settings } from '../../cluster/prepare/settings.js';
import { Testbed } from '../../cluster/testbed/testbed.js';
import { isBuiltIn } from '../../machines/profiles/built-in.js';
import type { Binaries } from '../../machines/profiles/files.js';
import { hostFoldersOf } from '../../machines/profiles/host-folder.js';
import type { Service } from '../../machines/profiles/service.js';
import { readSource } from '../../machines/profiles/source.js';
import { hostFilesOf } from '../../machines/seed/build.js';
import type { Bed } from '../../testing/bed.js';
import { isModule } from '../../testing/clients/own/spec.js';
import { planHunt } from '../../testing/hunts/plan.js';
import { isPath, settingsOf } from '../../testing/runs/settings.js';
import { inputError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import type { Context } from '../../util/progress.js';
import { parseDuration } from '../../util/quantities.js';
import { gatherFiles, projectPath, templatesOf, type ProjectFile } from './files.js';
import {
  TESTBED_KEYS,
  type KubernetesJobOptions,
  type PodHunt,
  type PodTestbed,
  type ShardPlan,
} from './types.js';

export interface PlannedTestbed {
  settings: Settings;
  service: Service;
}

export interface JobPlan extends PlannedTestbed {
  plan: ShardPlan;
  files: ProjectFile[];
}

const HUNT_KEYS = [
  'seeds',
  'faults',
  'budget',
  'jobs',
  'keepGoing',
  'shrink',
  'shrinkBudget',
] as const;

/** Checks here all that a pod would refuse, minutes later and in a log. It needs no QEMU. */
export async function planJob(options: KubernetesJobOptions): Promise<JobPlan> {
  const { shards, timeout, signal } = options;
  const cluster = await planTestbed(pick(options, TESTBED_KEYS));
  const { settings, service } = cluster;
  const hunt = huntOf(options);
  if (timeout !== undefined) parseDuration(timeout, 'timeout');
  const binaries = await checkBinaries(cluster, options);
  const own = hunt.client ?? service.client?.path;
  await planHunt(describedBed(cluster), { ...hunt, shard: `1/${shards}`, signal });

  const workload = isPath('workload', hunt.workload) ? [hunt.workload] : [];
  const client = own === undefined ? [] : [own];
  const needed = [...hostFilesOf(service), ...client];
  const inImage = paths('--in-image', options.inImage);
  const folders = hostFoldersOf(
    [service.control, ...service.replicas].flatMap(({ files }) => files),
  );
  const profileFiles = (await withProfile(cluster, needed)).filter(
    (path) => !folders.includes(path),
  );
  const files = await gatherFiles({
    files: [...profileFiles, ...paths('--file', options.files)],
    folders,
    modules: [...workload, ...client.filter(isModule)],
    inImage,
  });
  const inPod = (path: string): string => `./${projectPath(path)}`;
  const { profile, upgradeTo } = settings;
  const plan: ShardPlan = {
    shards,
    timeout,
    testbed: {
      ...pick(settings, TESTBED_KEYS),
      profile: isBuiltIn(profile) ? profile : inPod(profile),
      ...binarySettingsOf(binaries, inPod),
      ...(upgradeTo && { upgradeTo: binarySettingsOf(upgradeTo, inPod).binaries }),
    },
    hunt: {
      ...hunt,
      workload: workload.map(inPod)[0] ?? hunt.workload,
      client: hunt.client && inPod(hunt.client),
    },
    files: Object.fromEntries(files.map(({ path, sha256 }) => [path, sha256])),
    inImage: inImage.map(projectPath),
  };
  return { ...cluster, plan, files };
}

/** What `prepare` would make of these settings in a pod. */
export async function planTestbed(testbed: PodTestbed): Promise<PlannedTestbed> {
  const settings = resolveSettings({ ...testbed, image: 'lean' });
  return { settings, service: await serviceFor(settings, testbed) };
}

function huntOf(options: KubernetesJobOptions): PodHunt {
  if (typeof options.workload !== 'string') {
    const hint = 'Give the name of a built-in one, or the path of a module.';
    throw inputError('A workload that is an object cannot be sent to a pod.', hint);
  }
  if (Object.keys(options.checks ?? {}).length > 0) {
    const hint = 'Write it as a command, under `checks` in the profile.';
    throw inputError('A check that is a function cannot be sent to a pod.', hint);
  }
  return {
    // A pod prepares its testbed with these two, so its hunt needs no copy for them.
    ...settingsOf({ ...options, set: undefined, upgradeTo: undefined }),
    ...pick(options, HUNT_KEYS),
    // Only if it is off, since the name of a hunt's folder on the volume depends on these.
    ...(options.vary === false && { vary: false }),
  };
}

/** Returns the binaries that a pod needs. */
async function checkBinaries(
  { settings, service }: PlannedTestbed,
  given: PodTestbed & Context,
): Promise<Binaries> {
  const binary = unnamedBinaryOf(settings);
  const isUsed = hostFilesOf(service).includes(binary);
  if (isUsed && !(await exists(binary))) {
    const hint = 'Name it with --local-cluster-bin, or try --profile etcd, which needs none.';
    throw inputError(`There is no replica binary ${binary}.`, hint);
  }
  warnOfUnusedBinary(service, given, given);
  await checkPrograms(service, settings);
  return isUsed ? binariesOf(settings) : { ...settings.binaries };
}

/** Adds a profile of the user's and its templates. The files of a built-in one are in the image. */
async function withProfile({ settings }: PlannedTestbed, needed: string[]): Promise<string[]> {
  if (isBuiltIn(settings.profile)) {
    return needed.filter((path) => !path.startsWith(packageFile('templates', 'profiles/')));
  }
  const source = await readSource(settings.profile);
  return [source.file, ...templatesOf(source, needed), ...needed];
}

/** Planning a hunt asks a testbed only what it is. Nothing is ever prepared in this one's folder. */
function describedBed({ settings: { arch, replicas, set }, service }: PlannedTestbed): Bed {
  const bed = Testbed.open({ workspace: packageFile('templates', 'kubernetes') });

  const unprepared = {
    workspace: bed.workspace,
    layout: '',
    baseImage: '',
    sshPort: 0,
    controlSsh: '',
  };
  const info: TestbedInfo = { arch, ...describeService(service), replicas, set, ...unprepared };
  return Object.assign(bed, { info: () => Promise.resolve(info) });
}

function paths(flag: string, given: readonly string[] = []): string[] {
  const all: unknown = given;
  if (Array.isArray(all) && all.every((path) => typeof path === 'string' && path !== '')) {
    return given.map((path) => resolve(path));
  }
  throw inputError(`${flag} needs a path.`, 'In the library, give a list of them.');
}

function pick<T, Key extends keyof T>(from: T, keys: readonly Key[]): Pick<T, Key> {
  const entries = keys.filter((key) => from[key] !== undefined).map((key) => [key, from[key]]);
  return Object.fromEntries(entries) as Pick<T, Key>;
}
