import { guestName } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import { formatDuration } from '../../util/quantities.js';
import { anySignal } from '../../util/wait.js';
import type { LoadContext } from './caller.js';
import type { FaultWindow } from '../events/types.js';
import { backoffEndMs } from '../failures/backoff.js';
import { waitForPositions, type Positions } from '../failures/behind.js';
import { doubt, finding, ofType } from '../failures/failure.js';
import type { RunOutcome } from '../failures/outcome.js';
import { canInspect, hasOwnInvariants, inspectReplicas } from './invariants/inspect.js';
import type { Load } from './load.js';

export type Recovery = Pick<RunOutcome, 'failures' | 'finalReads' | 'invariants'>;

/** How long these go on without progress, unless the recovery timeout is shorter. */
const STALL_LIMIT_MS = {
  finalReads: 30_000,
  whenUnhealthy: 10_000,
  whenDown: 1000,
  catchingUp: 15_000,
};
const LINES_OF_EXCERPT = 8;

interface Recovering {
  load: Load;
  keys: ReadonlySet<string>;
  /** The replicas that need not recover. If those are all, what fails here is not the service's fault. */
  excused: readonly number[];
  faults: readonly FaultWindow[];
}

/** The final reads and the checks are made even on a cluster that is not healthy: they may show a violation. */
export async function recover(
  run: LoadContext,
  { load, keys, excused, faults }: Recovering,
  context: Context,
): Promise<Recovery> {
  const { bed, plan } = run;
  const { signal } = context;
  const all = run.members();
  const expected = all.filter((id) => !excused.includes(id));
  const readable = load.hasFinalReads && keys.size > 0;
  const recovery: Recovery = { failures: [], finalReads: readable ? 0 : undefined };
  const { failures } = recovery;
  const limitOf = (name: keyof typeof STALL_LIMIT_MS): number =>
    Math.min(STALL_LIMIT_MS[name], plan.recoveryMs);
  const backoffEndsAt = performance.now() + backoffEndMs(faults) - run.clock();
  const neverRecovered = (message: string, evidence: string[], replica?: number): void => {
    if (expected.length > 0 && ofType('finding', failures).length === 0) {
      failures.push(finding({ name: 'never-recovered', message, evidence, replica }));
    }
  };
  if (signal?.aborted) return recovery;
  const recovered = await step(context, 'Waiting for the cluster to recover', () =>
    waitForHealth(run, expected, context),
  ).catch((cause: unknown) => {
    if (signal?.aborted) return;
    const reason = warnOf(context, 'The cluster did not recover', cause);
    failures.push(doubt('not-recovered', reason));
    if (isUnhealthy(cause)) neverRecovered(reason, evidenceIn(cause));
  });
  if (signal?.aborted) return recovery;
  const healthy = failures.length === 0;
  if (readable) {
    const state = healthy ? 'finalReads' : (await areAllDown(run)) ? 'whenDown' : 'whenUnhealthy';
    const unread = await step(context, 'Making the final reads', () =>
      load.readAll(keys, limitOf(state), signal),
    );
    recovery.finalReads = keys.size - unread;
    if (unread > 0 && !signal?.aborted) {
      const reason = `The final reads of ${unread} of ${keys.size} keys did not succeed.`;
      failures.push(doubt('final-reads-failed', reason));
      const errors = load.lastErrors.map((error) => `A client's last call ended with: ${error}`);
      if (unread === keys.size) neverRecovered(`${reason} Every replica seemed healthy.`, errors);
    }
  }
  if (signal?.aborted || plan.historyOnly) return recovery;
  let positions: Positions | undefined;
  if (healthy && expected.length > 1 && plan.positionCommands.length > 0) {
    const patience = { stallLimitMs: limitOf('catchingUp'), backoffEndsAt };
    positions = await step(context, 'Waiting for every replica to catch up', () =>
      waitForPositions(bed, plan.positionCommands, expected, patience, context),
    );
    failures.push(...positions.behind);
  }
  const [key] = healthy && readable ? keys : [];
  let hung: number | undefined;
  for (const replica of expected) {
    if (key === undefined || ofType('finding', failures).length > 0) break;
    const limitMs = limitOf('finalReads');
    const graceMs = Math.max(0, backoffEndsAt - performance.now());
    if (!(await load.hangs(replica, key, graceMs + limitMs, anySignal(signal)))) continue;
    const message = `${guestName(replica)} answered no read for ${formatDuration(limitMs)} with everything healed, although its health command succeeded.`;
    neverRecovered(message, [], (hung = replica));
  }
  if (signal?.aborted || !canInspect(run, load)) return recovery;

  // If all are excused, a damaged replica may have passed its damage on to any other.
  const candidates = expected.length === 0 ? [] : all.filter((id) => id !== hung);
  const up = recovered ?? (await healthyAmong(run, candidates, limitOf('whenUnhealthy'), signal));
  const usable = candidates.filter((id) => up.includes(id));
  const members = {
    all,
    sound: usable.filter((id) => expected.includes(id)),
    damaged: usable.filter((id) => !expected.includes(id)),
  };
  const hasPositions = plan.positionCommands.length > 0 && !positions?.unknown.length;
  const comparing = {
    members,
    probes: load.probes,
    hasPositions,
    backoffEndsAt,
    behind: positions?.behind ?? [],
  };
  const inspected = await inspectReplicas(run, comparing, context);
  for (const failure of inspected.failures) {
    const isKnown = failures.some(
      ({ name, replica }) => name === failure.name && replica === failure.replica,
    );
    // In a cluster that did not recover, a replica may have nobody to catch up with.
    if (failure.type !== 'finding' || (healthy && !isKnown)) failures.push(failure);
  }
  if (hung !== undefined && hasOwnInvariants(run)) {
    const message = `No digest or check ran on ${guestName(hung)}, since it does not answer.`;
    failures.push(doubt('replica-not-inspected', message));
  }
  return { ...recovery, invariants: inspected.invariants };
}

/**
 * Waits for all members, since a damaged one that does come up must give right answers too.
 * Returns those that are known to be healthy.
 */
async function waitForHealth(
  { bed, plan, members }: LoadContext,
  expected: number[],
  context: Context,
): Promise<readonly number[]> {
  const options = { timeout: plan.recoveryMs, signal: context.signal };
  try {
    await bed.waitUntilHealthy(options);
    return members();
  } catch (cause) {
    if ([0, members().length].includes(expected.length) || !isUnhealthy(cause)) throw cause;
    await bed.waitUntilHealthy({ ...options, replicas: expected });
    warnOf(context, 'A replica with a damaged file did not recover, which it need not', cause);
    return expected;
  }
}

/** Whether the service of every member has stopped, so that none can come to answer. */
async function areAllDown({ bed, members }: LoadContext): Promise<boolean> {
  const guests = await bed.conditions().catch(ignored('asking the guests for their state'));
  return members().every((id) => guests?.find((each) => each.id === id)?.service === 'stopped');
}

async function healthyAmong(
  { bed }: LoadContext,
  replicas: readonly number[],
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<number[]> {
  const isHealthy = (id: number): Promise<number[]> =>
    bed.waitUntilHealthy({ replicas: [id], timeout, signal }).then(
      () => [id],
      () => [],
    );
  return (await Promise.all(replicas.map(isHealthy))).flat();
}

/** What an error of health says of the first guest that it names, with the last lines of each excerpt. */
export function evidenceIn({ message }: TestbedError): string[] {
  const [firstGuest = ''] = message.split('\n\n');
  const lines = firstGuest.split('\n').slice(1);
  const isQuoted = (line: string): boolean => line.startsWith('  |');
  return lines.filter((_, at) => {
    const quoted = lines.slice(at, at + LINES_OF_EXCERPT + 1).filter(isQuoted);
    return quoted.length <= LINES_OF_EXCERPT;
  });
}

export function isUnhealthy(error: unknown): error is TestbedError {
  return error instanceof TestbedError && ['guest', 'timeout'].includes(error.code);
}

/** Warns with the whole message, which may quote logs, and returns its first line. */
export function warnOf(context: Context, what: string, cause: unknown): string {
  const message = `${what}: ${messageOf(cause)}`;
  warn(context, message);
  return `${message.split('\n', 1).join('').replace(/[.:]$/, '')}.`;
}
