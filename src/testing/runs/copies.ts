// Copies of a workspace, for further jobs and for variants. The workspace itself keeps its settings
// and its snapshots, so a command that is killed has nothing to put back.
import { rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { stop } from '../../cluster/lifecycle/stop.js';
import { changing, earlierSettings, readManifest } from '../../cluster/prepare/manifest.js';
import { serviceFor } from '../../cluster/prepare/prepare-plan.js';
import type { Settings } from '../../cluster/prepare/settings.js';
import { Testbed } from '../../cluster/testbed/testbed.js';
import { isRunning } from '../../machines/guests/processes.js';
import { serviceDigest } from '../../machines/seed/build.js';
import { copiesOf, Workspace } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import { hashFile } from '../../util/digests.js';
import { messageOf, stateError, TestbedError, throwIfAborted } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import { Queue } from '../../util/queue.js';
import type { Bed } from '../bed.js';
import { variantFlags } from './settings.js';
import type { Variant } from './variant-type.js';
import { keyOf, variantSettings } from './variant.js';

/** Gives one job its testbeds. Only the one that it gave last has guests running. */
export interface BedSource {
  /** The testbed may be stopped, so the caller resets it. */
  bedFor(variant: Variant, context: Context): Promise<Bed>;
}

/** Of each job. A set of values whose copy has been destroyed comes from the cache again. */
export const MAX_COPIES = 3;

/**
 * Gives `work` a source of testbeds for each of `jobs`. Afterwards it destroys the copies, and starts
 * the workspace's own guests again if they had to make room. The caller is inside `withRunLock`, so
 * any existing copies are left from a command that was killed.
 */
export async function withCopies<T>(
  bed: Bed,
  jobs: number,
  context: Context,
  work: (sources: readonly [BedSource, ...BedSource[]]) => Promise<T>,
): Promise<T> {
  const copies = new Copies(bed, jobs);
  const first = new JobBeds(copies, 1);
  const others = Array.from({ length: jobs - 1 }, (_, index) => new JobBeds(copies, index + 2));
  await copies.destroyAll(context);
  try {
    return await work([first, ...others]);
  } finally {
    await copies.destroyAll(context);
    if (first.hasStoppedOriginal) await startAgain(bed, context);
  }
}

class JobBeds implements BedSource {
  /** Whether the workspace's own guests were running, and now are not. */
  hasStoppedOriginal = false;
  /** By the key of their variant, with the one that was used last at the end. */
  readonly #kept = new Map<string, Bed>();
  #running: Bed | undefined;

  constructor(
    private readonly copies: Copies,
    private readonly job: number,
  ) {
    this.#running = job === 1 ? copies.original : undefined;
  }

  async bedFor(variant: Variant, context: Context): Promise<Bed> {
    const { original } = this.copies;
    const settings = await variantSettings(original, variant);
    if (settings === undefined && this.job === 1) {
      await this.#stopAllBut(original, context);
      this.hasStoppedOriginal = false;
      return (this.#running = original);
    }
    const key = keyOf(settings ?? {});
    const kept = this.#kept.get(key);
    this.#kept.delete(key);
    // Before anything is stopped, since this is what refuses a file that is missing or has changed.
    const bed = kept ?? (await this.copies.prepare(settings, context));
    await this.#stopAllBut(bed, context);
    this.#running = bed;
    for (const [oldKey, old] of [...this.#kept].slice(0, 1 - MAX_COPIES)) {
      this.#kept.delete(oldKey);
      await destroy(old.workspace, context);
    }
    if (!kept) await this.copies.start(bed, this.job, settings ? variant : {}, context);
    this.#kept.set(key, bed);
    return bed;
  }

  /** Idle guests cost much processor time under emulation. The next reset discards their data anyway. */
  async #stopAllBut(next: Bed, { signal }: Context): Promise<void> {
    if (this.#running === undefined || this.#running === next) return;
    const workspace = new Workspace(this.#running.workspace);
    if (this.#running === this.copies.original) this.hasStoppedOriginal = isRunning(workspace);
    // `Testbed.stop` would end the copies of the other jobs too.
    await changing(workspace, 'stop', { signal }, () => stop(workspace, { timeout: 0 }, {}));
  }
}

/** Makes and destroys the copies of one workspace. */
class Copies {
  readonly #workspace: Workspace;
  /** Guests that boot at the same time compete for the processors. */
  readonly #starts = new Queue();
  /** The digest that each second build had when it was first used, by its path. */
  readonly #builds = new Map<string, string>();
  #lastNumber = 1;

  constructor(
    readonly original: Bed,
    private readonly jobs: number,
  ) {
    this.#workspace = new Workspace(original.workspace);
  }

  /** Without `settings`, the copy has those of the original. */
  async prepare(settings: Settings | undefined, { signal }: Context): Promise<Bed> {
    const workspace = join(this.#workspace.copies, String(++this.#lastNumber));
    const manifest = await readManifest(this.#workspace);
    const own = earlierSettings(this.#workspace, manifest);
    await Testbed.prepare({ ...(settings ?? own), sshPort: 'auto', workspace, signal });
    const digest = settings
      ? await serviceDigest(await serviceFor(own, {}))
      : (await readManifest(new Workspace(workspace))).serviceDigest;
    if (digest !== manifest.serviceDigest) {
      throw stateError(
        `The profile or its files have changed since ${this.#workspace.root} was prepared, so its copies would run another service.`,
        'Run `allocdb-qemu-testbed prepare`, then this command again.',
      );
    }
    for (const path of Object.values(settings?.upgradeTo ?? {})) await this.#expectSameBuild(path);
    // Without the signal: a run that is interrupted still heals.
    return Testbed.open({
      workspace,
      onProgress: (event) => this.original.emit('progress', event),
    });
  }

  async start({ workspace }: Bed, job: number, variant: Variant, context: Context): Promise<void> {
    const { signal } = context;
    const flags = variantFlags(variant);
    const which = this.jobs === 1 ? 'a copy of the testbed' : `testbed ${job} of ${this.jobs}`;
    const name = `Starting ${which}${flags && ` with ${flags}`}`;
    await this.#starts
      .run(() => step(context, name, () => Testbed.open({ workspace }).start({ signal })))
      .catch((error: unknown) => {
        throwIfAborted(signal);
        throw flags === '' ? error : didNotStart(error, flags);
      });
  }

  async destroyAll(context: Context): Promise<void> {
    const { copies } = this.#workspace;
    for (const { root } of await copiesOf(this.#workspace)) await destroy(root, context);
    await rmdir(copies).catch(ignored(`removing ${copies}`));
  }

  async #expectSameBuild(path: string): Promise<void> {
    const digest = await hashFile(path);
    if (digest !== (this.#builds.get(path) ?? digest)) {
      throw stateError(
        `${path} has changed since the first run, so later runs would upgrade to another build.`,
        'Give --upgrade-to a copy of the file that your builds do not replace.',
      );
    }
    this.#builds.set(path, digest);
  }
}

/** The hint of a failed start names files of the copy, which is about to be destroyed. */
function didNotStart(error: unknown, flags: string): unknown {
  if (!(error instanceof TestbedError) || !['guest', 'timeout'].includes(error.code)) return error;
  return new TestbedError(
    error.code,
    `The cluster did not come up with ${flags}. ${error.message}`,
    `To look at it, run \`allocdb-qemu-testbed up ${flags} --keep-on-failure\`. If the service cannot run with a value that a hunt drew, take that out of \`vary\` in the profile.`,
    { cause: error },
  );
}

async function destroy(workspace: string, context: Context): Promise<void> {
  await Testbed.open({ workspace })
    .destroy()
    .catch((error: unknown) =>
      warn(context, `Could not destroy ${workspace}. ${messageOf(error)}`),
    );
}

/** Without the signal: after an interruption the testbed is left running, as it is by any run. */
async function startAgain(bed: Bed, context: Context): Promise<void> {
  await bed.reset().catch((error: unknown) => {
    const next = 'Run `allocdb-qemu-testbed reset`.';
    warn(context, `Could not start ${bed.workspace} again. ${messageOf(error)} ${next}`);
  });
}
