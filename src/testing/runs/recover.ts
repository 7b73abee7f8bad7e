import { guestName, replicaIds } from '../../machines/workspace/topology.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { anySignal } from '../../util/wait.js';
import type { LoadContext } from './caller.js';
import { findReplicasBehind } from '../failures/behind.js';
import { doubt, finding, ofType } from '../failures/failure.js';
import type { RunOutcome } from '../failures/outcome.js';
import type { Load } from './load.js';

export type Recovery = Pick<RunOutcome, 'failures' | 'finalReads' | 'invariants'>;

/** How long these go on without progress, unless the recovery timeout is shorter. */
const STALL_LIMIT_MS = { finalReads: 30_000, whenUnhealthy: 10_000, catchingUp: 15_000 };
const MAX_EVIDENCE_LINES = 12;

interface Recovering {
  load: Load;
  keys: ReadonlySet<string>;
  /** The replicas that need not recover. If those are all, what fails here is not the service's fault. */
  excused: readonly number[];
}

/** The final reads are made even on a cluster that is not healthy: they may show a violation. */
export async function recover(
  run: LoadContext,
  { load, keys, excused }: Recovering,
  context: Context,
): Promise<Recovery> {
  const { bed, plan } = run;
  const { signal } = context;
  const expected = replicaIds(plan.info.replicas).filter((id) => !excused.includes(id));
  const readable = load.hasFinalReads && keys.size > 0;
  const recovery: Recovery = { failures: [], finalReads: readable ? 0 : undefined };
  const { failures } = recovery;
  const limitOf = (name: keyof typeof STALL_LIMIT_MS): number =>
    Math.min(STALL_LIMIT_MS[name], plan.recoveryMs);
  const neverRecovered = (message: string, evidence: string[], replica?: number): void => {
    if (expected.length > 0 && ofType('finding', failures).length === 0) {
      failures.push(finding({ name: 'never-recovered', message, evidence, replica }));
    }
  };
  if (signal?.aborted) return recovery;
  await step(context, 'Waiting for the cluster to recover', () =>
    waitForHealth(run, expected, context),
  ).catch((cause: unknown) => {
    if (signal?.aborted) return;
    const reason = warnOf(context, 'The cluster did not recover', cause);
    failures.push(doubt('not-recovered', reason));
    if (isUnhealthy(cause))
      neverRecovered(reason, cause.message.split('\n').slice(1, MAX_EVIDENCE_LINES + 1));
  });
  if (signal?.aborted) return recovery;
  const healthy = failures.length === 0;
  if (readable) {
    const unread = await step(context, 'Making the final reads', () =>
      load.readAll(keys, limitOf(healthy ? 'finalReads' : 'whenUnhealthy'), signal),
    );
    recovery.finalReads = keys.size - unread;
    if (unread > 0 && !signal?.aborted) {
      const reason = `The final reads of ${unread} of ${keys.size} keys did not succeed.`;
      failures.push(doubt('final-reads-failed', reason));
      if (unread === keys.size) neverRecovered(`${reason} Every replica seemed healthy.`, []);
    }
  }
  if (!healthy || signal?.aborted) return recovery;
  if (expected.length > 0 && plan.positionCommands.length > 1) {
    const behind = await step(context, 'Waiting for every replica to catch up', () =>
      findReplicasBehind(bed, plan.positionCommands, excused, limitOf('catchingUp'), context),
    );
    failures.push(...behind);
  }
  const [key] = readable ? keys : [];
  for (const replica of expected) {
    if (key === undefined || ofType('finding', failures).length > 0) break;
    const limitMs = limitOf('finalReads');
    if (!(await load.hangs(replica, key, limitMs, anySignal(signal)))) continue;
    const message = `${guestName(replica)} answered no read for ${formatDuration(limitMs)} with everything healed, although its health command succeeded.`;
    neverRecovered(message, [], replica);
  }
  return recovery;
}

/** Waits for all replicas, since a damaged one that does come up must give right answers too. */
async function waitForHealth(
  { bed, plan }: LoadContext,
  expected: number[],
  context: Context,
): Promise<void> {
  const options = { timeout: plan.recoveryMs, signal: context.signal };
  try {
    await bed.waitUntilHealthy(options);
  } catch (cause) {
    if ([0, plan.info.replicas].includes(expected.length) || !isUnhealthy(cause)) throw cause;
    await bed.waitUntilHealthy({ ...options, replicas: expected });
    warnOf(context, 'A replica with a damaged file did not recover, which it need not', cause);
  }
}

function isUnhealthy(error: unknown): error is TestbedError {
  return error instanceof TestbedError && ['guest', 'timeout'].includes(error.code);
}

/** Warns with the whole message, which may quote logs, and returns its first line. */
export function warnOf(context: Context, what: string, cause: unknown): string {
  const message = `${what}: ${messageOf(cause)}`;
  warn(context, message);
  return `${message.split('\n', 1).join('').replace(/[.:]$/, '')}.`;
}
