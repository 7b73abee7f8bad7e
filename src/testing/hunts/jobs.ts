import { rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { earlierSettings, readManifest } from '../../cluster/prepare/manifest.js';
import { Testbed } from '../../cluster/testbed/testbed.js';
import { copiesOf, Workspace } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import { messageOf, stateError } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import { serviceOf } from './plan.js';

/**
 * Gives `work` the testbed and as many copies as make `jobs`, and destroys the copies afterwards.
 * The caller is inside `withRunLock`, so any existing copies are left from a hunt that was killed.
 */
export async function withJobs<T>(
  bed: Bed,
  jobs: number,
  context: Context,
  work: (beds: readonly Bed[]) => Promise<T>,
): Promise<T> {
  const workspace = new Workspace(bed.workspace);
  await destroyCopies(workspace, context);
  try {
    const beds = [bed];
    // One after another: guests that boot at the same time compete for the processors.
    for (let job = 2; job <= jobs; job++) {
      const name = `Starting testbed ${job} of ${jobs}`;
      beds.push(await step(context, name, () => startCopy(workspace, job, context)));
    }
    return await work(beds);
  } finally {
    await destroyCopies(workspace, context);
  }
}

async function startCopy(original: Workspace, job: number, { signal }: Context): Promise<Bed> {
  const manifest = await readManifest(original);
  const workspace = join(original.copies, String(job));
  const settings = { ...earlierSettings(original, manifest), sshPort: 'auto' as const };
  await Testbed.prepare({ ...settings, workspace, signal });
  // Without the signal: a run that is interrupted still heals.
  const copy = Testbed.open({ workspace });
  if ((await serviceOf(copy)) !== manifest.serviceDigest) {
    throw stateError(
      `The profile or its files have changed since ${original.root} was prepared, so its copies would run another service.`,
      'Run `allocdb-qemu-testbed prepare`, then the hunt again.',
    );
  }
  await copy.start({ signal });
  return copy;
}

async function destroyCopies(original: Workspace, context: Context): Promise<void> {
  for (const { root: workspace } of await copiesOf(original)) {
    await Testbed.open({ workspace })
      .destroy()
      .catch((error: unknown) =>
        warn(context, `Could not destroy ${workspace}. ${messageOf(error)}`),
      );
  }
  await rmdir(original.copies).catch(ignored(`removing ${original.copies}`));
}
