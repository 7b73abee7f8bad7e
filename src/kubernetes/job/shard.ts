// What a pod of the Job runs.
import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, symlink } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { Testbed } from '../../cluster/testbed/testbed.js';
import { imageFolder } from '../../machines/images/cache.js';
import { leanRecipe } from '../../machines/images/lean.js';
import { isBuiltIn } from '../../machines/profiles/built-in.js';
import { hashPath, isHostFolder } from '../../machines/profiles/host-folder.js';
import { hunt } from '../../testing/hunts/hunt.js';
import type { HuntResult } from '../../testing/hunts/types.js';
import { ignored } from '../../util/debug.js';
import { inputError, prerequisiteError } from '../../util/errors.js';
import { exists, makeFolders, removeTree, unlessMissing } from '../../util/files.js';
import { JsonFile } from '../../util/json-file.js';
import type { Context, ProgressEvent } from '../../util/progress.js';
import { quote } from '../../util/shell.js';
import { copyLine } from './files.js';
import { planTestbed } from './plan.js';
import { PLAN_VERSION, type PodTestbed, type ShardPlan } from './types.js';

export interface ShardOptions extends Context {
  /** The folder of all the hunt's shards. */
  results: string;
  /** A cache that has the lean image, and may be read-only. */
  images: string;
  workspace?: string;
}

const REBUILD = 'Build and push the image again, under a new tag, and print the Job with that.';

/** Brings a testbed up, and runs or resumes the shard that JOB_COMPLETION_INDEX names. */
export async function runShard(planFile: string, options: ShardOptions): Promise<HuntResult> {
  const { workspace, signal, onProgress } = options;
  const plan = await new JsonFile<ShardPlan>(planFile, PLAN_VERSION, 'Print the Job again.').read();
  if (plan === undefined) {
    const hint = 'This command is for the pods of `kubernetes job`. Elsewhere, run `hunt --shard`.';
    throw inputError(`There is no ${planFile}.`, hint);
  }
  const index = shardIndex(plan.shards);
  await expectFiles(plan);
  await linkImage(plan.testbed, options.images);
  const output = await takeOver(options.results, index);
  const testbed = { ...plan.testbed, image: 'lean', sshPort: 'auto' } as const;
  await Testbed.up({ ...testbed, timeout: plan.timeout, workspace, signal, onProgress });
  // Without the signal, since it must heal, and without the steps of every reset.
  const warnings = (event: ProgressEvent): unknown =>
    event.type === 'warning' && onProgress?.(event);
  const bed = Testbed.open({ workspace, onProgress: warnings });
  const shard = `${index}/${plan.shards}`;
  try {
    return await hunt(bed, { ...plan.hunt, shard, output, signal, onProgress });
  } finally {
    await bed.stop({ timeout: 0 }).catch(ignored('stopping the guests'));
  }
}

/** Kubernetes counts from 0, and a hunt from 1. */
function shardIndex(shards: number): number {
  const text = process.env.JOB_COMPLETION_INDEX ?? '';
  if (/^\d+$/.test(text) && Number(text) < shards) return Number(text) + 1;
  const message = `JOB_COMPLETION_INDEX is "${text}", and not a number from 0 to ${shards - 1}.`;
  const hint = 'An Indexed Job sets it. For another number of shards, print the Job again.';
  throw inputError(message, hint);
}

/** An image with an older binary would give a verdict on that one. */
async function expectFiles({ files, inImage }: ShardPlan): Promise<void> {
  for (const path of [...Object.keys(files), ...inImage]) {
    if (await exists(path)) continue;
    const hint = `Add ${copyLine(path)} to its Containerfile. ${REBUILD}`;
    throw prerequisiteError(`The image has no ${resolve(path)}.`, hint);
  }
  for (const [path, digest] of Object.entries(files)) {
    if ((await hashPath(path)) === digest) continue;
    const message = `${resolve(path)} is not the ${(await isHostFolder(path)) ? 'folder' : 'file'} that was there when the Job was printed.`;
    throw prerequisiteError(message, REBUILD);
  }
}

/** Links the lean image into the pod's own cache, where a workspace can record its claim on it. */
async function linkImage(testbed: PodTestbed, cache: string): Promise<void> {
  const { settings, service } = await planTestbed(testbed);
  const { name } = await leanRecipe(settings.arch, service.packages);
  const folder = resolve(cache, 'images', name);
  if (!(await exists(join(folder, 'image')))) {
    const { profile = '' } = testbed;
    const lines = [
      ...(isBuiltIn(profile) ? [] : [copyLine(profile)]),
      `\`RUN allocdb-qemu-testbed image build ${quote(profile)}\``,
    ];
    throw prerequisiteError(
      `The image has no lean image with the packages of ${service.name}: ${service.packages.join(', ') || 'none'}.`,
      `Add ${lines.join(' and ')} to its Containerfile. ${REBUILD}`,
    );
  }
  await makeFolders(imageFolder(name));
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const link = join(imageFolder(name), entry.name);
    if (entry.isFile() && !(await exists(link))) await symlink(join(folder, entry.name), link);
  }
}

/**
 * Returns this pod's folder: that of the shard's last pod, under a new name. A lock cannot tell
 * whether a process of another pod lives, and one on a node that Kubernetes considers lost may still run. With
 * its folder gone it fails, and cannot write its own outcome of a seed over ours.
 */
export async function takeOver(results: string, index: number): Promise<string> {
  const prefix = `shard-${index}-`;
  const own = join(results, prefix + randomBytes(4).toString('hex'));
  await mkdir(results, { recursive: true });
  for (const name of (await readdir(results)).filter((each) => each.startsWith(prefix))) {
    const folder = join(results, name);
    if (!(await exists(join(folder, 'hunt.json')))) continue;
    await unlessMissing(rename(folder, own));
    await removeTree(join(own, '.lock'));
    break;
  }
  return own;
}
