import { messageOf, TestbedError } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import type { LoadContext } from './caller.js';
import { findReplicasBehind } from '../failures/behind.js';
import { doubt, finding, ofType } from '../failures/failure.js';
import type { RunOutcome } from '../failures/outcome.js';
import type { Load } from './load.js';

export type Recovery = Pick<RunOutcome, 'failures' | 'finalReads'>;

/** How long these go on without progress, unless the recovery timeout is shorter. */
const STALL_LIMIT_MS = { finalReads: 30_000, whenUnhealthy: 10_000, catchingUp: 15_000 };
const MAX_EVIDENCE_LINES = 12;

/**
 * The final reads are made even on a cluster that is not healthy: they may show a violation. Unless
 * everything was `healed`, what fails here is not the service's fault.
 */
export async function recover(
  { bed, plan }: LoadContext,
  { load, keys, healed }: { load: Load; keys: ReadonlySet<string>; healed: boolean },
  context: Context,
): Promise<Recovery> {
  const { signal } = context;
  const readable = load.hasFinalReads && keys.size > 0;
  const recovery: Recovery = { failures: [], finalReads: readable ? 0 : undefined };
  const { failures } = recovery;
  const neverRecovered = (message: string, evidence: string[]): void => {
    if (healed && ofType('finding', failures).length === 0) {
      failures.push(finding({ name: 'never-recovered', message, evidence }));
    }
  };
  if (signal?.aborted) return recovery;
  await step(context, 'Waiting for the cluster to recover', () =>
    bed.waitUntilHealthy({ timeout: plan.recoveryMs, signal }),
  ).catch((cause: unknown) => {
    if (signal?.aborted) return;
    const reason = warnOf(context, 'The cluster did not recover', cause);
    failures.push(doubt('not-recovered', reason));
    if (cause instanceof TestbedError && ['guest', 'timeout'].includes(cause.code)) {
      neverRecovered(reason, cause.message.split('\n').slice(1, MAX_EVIDENCE_LINES + 1));
    }
  });
  if (signal?.aborted) return recovery;
  const healthy = failures.length === 0;
  if (readable) {
    const stallLimitMs = Math.min(
      STALL_LIMIT_MS[healthy ? 'finalReads' : 'whenUnhealthy'],
      plan.recoveryMs,
    );
    const unread = await step(context, 'Making the final reads', () =>
      load.readAll(keys, stallLimitMs, signal),
    );
    recovery.finalReads = keys.size - unread;
    if (unread > 0 && !signal?.aborted) {
      const reason = `The final reads of ${unread} of ${keys.size} keys did not succeed.`;
      failures.push(doubt('final-reads-failed', reason));
      if (unread === keys.size) neverRecovered(`${reason} Every replica seemed healthy.`, []);
    }
  }
  if (healed && healthy && plan.positionCommands.length > 1 && !signal?.aborted) {
    const stallLimitMs = Math.min(STALL_LIMIT_MS.catchingUp, plan.recoveryMs);
    const behind = await step(context, 'Waiting for every replica to catch up', () =>
      findReplicasBehind(bed, plan.positionCommands, stallLimitMs, context),
    );
    failures.push(...behind);
  }
  return recovery;
}

/** Warns with the whole message, which may quote logs, and returns its first line. */
export function warnOf(context: Context, what: string, cause: unknown): string {
  const message = `${what}: ${messageOf(cause)}`;
  warn(context, message);
  return `${message.split('\n', 1).join('').replace(/[.:]$/, '')}.`;
}
