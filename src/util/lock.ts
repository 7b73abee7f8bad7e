import { randomBytes } from 'node:crypto';
import { rm, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignored } from './debug.js';
import { TestbedError } from './errors.js';
import { exists, isOutOfSpace, makeFolders, namesIn, readIfExists } from './files.js';
import { startTimeOf } from './processes.js';
import { note, type Context } from './progress.js';
import { sleep } from './wait.js';

export interface LockRequest {
  /** A folder that holds nothing but this lock's claims. */
  folder: string;
  /** What is locked, as in "the workspace /a/b". */
  subject: string;
  /** What the holder is doing, as in "prepare". Shown to those who wait. */
  purpose: string;
  waitMs: number;
  /** For work that frees space: where the disk has no room for a claim, it goes on without one. */
  evenIfFull?: boolean;
}

export async function withLock<T>(
  request: LockRequest,
  context: Context,
  work: () => Promise<T>,
): Promise<T> {
  const release = await acquireLock(request, context);
  try {
    return await work();
  } finally {
    await release();
  }
}

/**
 * Each contender writes a claim named after its process, then looks for other live claims. It holds
 * the lock if there are none, and otherwise withdraws and tries again. A dead process's claim counts
 * for nothing, so no lock is ever stale and none has to be broken.
 */
export async function acquireLock(
  { folder, subject, purpose, waitMs, evenIfFull }: LockRequest,
  context: Context,
): Promise<() => Promise<void>> {
  const name = `${process.pid}-${startTimeOf(process.pid)}-${randomBytes(4).toString('hex')}`;
  const withdraw = (): Promise<void> => rm(join(folder, name), { force: true });
  const deadline = performance.now() + waitMs;
  for (let attempt = 1; ; attempt++) {
    try {
      await makeFolders(folder);
      await writeFile(join(folder, name), purpose, { mode: 0o600 });
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      // A full disk often has room for an empty file, and the name alone is a claim.
      if (!evenIfFull && !(await exists(join(folder, name)))) throw error;
      ignored(`claiming ${subject}`)(error);
    }
    const holder = await otherClaim(folder, name);
    if (holder === undefined) return withdraw;
    await withdraw();
    // Two contenders can turn each other away once or twice with no holder at all.
    if (attempt === 3) note(context, `Waiting for ${holder}, which holds ${subject}.`);
    if (attempt >= 3 && performance.now() >= deadline) {
      const hint = 'Wait for it to finish, or end that process, then run the command again.';
      throw new TestbedError('busy', `${holder} holds ${subject}.`, hint);
    }
    await sleep(10 + Math.random() * 90, context.signal);
  }
}

/** Removes a lock's folder, with the claims of dead processes, unless a live one has a claim there. */
export async function removeUnheldLock(folder: string): Promise<void> {
  await otherClaim(folder, '')
    .then(() => rmdir(folder))
    .catch(ignored(`removing ${folder}`));
}

async function otherClaim(folder: string, own: string): Promise<string | undefined> {
  for (const name of await namesIn(folder)) {
    const [, pid, birth] = /^(\d+)-(\w+)-[0-9a-f]{8}$/.exec(name) ?? [];
    if (name === own || pid === undefined) continue;
    if (startTimeOf(Number(pid)) !== birth) {
      await rm(join(folder, name), { force: true });
      continue;
    }
    const purpose = await readIfExists(join(folder, name));
    if (purpose !== undefined)
      return `${purpose ? `\`${purpose}\`` : 'another command'} (pid ${pid})`;
  }
  return undefined;
}
