import { groupBy } from '../../../util/collections.js';
import { anySignal } from '../../../util/wait.js';
import { doubt, finding, ofType, type Failure } from '../../failures/failure.js';
import type { ComparisonMeans } from '../../failures/outcome.js';
import type { LoadContext } from '../caller.js';
import { Comparison, type StateSource } from './comparison.js';
import { digestSource } from './digest.js';
import { divergence } from './divergence.js';
import { ruleOutLag } from './lag.js';
import type { Probes } from './probes.js';
import type { Inspection, Members } from './types.js';
import { listReplicas } from './words.js';

/** A follower may refuse every stale read by design, so a run does not wait long for one. */
const REFUSED_READS_MS = 2000;

export interface Comparing {
  members: Members;
  probes: Probes;
  /** Whether the profile's `position` command has worked on every sound member. */
  hasPositions: boolean;
  /** Until this time of `performance.now()`, a connection may be silent because of a fault. */
  backoffEndsAt: number;
  /** The findings of the replicas that are known to be stuck behind. */
  behind: readonly Failure[];
}

export interface Compared extends Inspection {
  /** Those by which at least two replicas were found to agree, or to differ for good. */
  means: ComparisonMeans[];
}

/** Compares the replicas by the profile's digest. What that cannot settle, their own answers may. */
export async function compareReplicas(
  run: LoadContext,
  comparing: Comparing,
  signal: AbortSignal | undefined,
): Promise<Compared> {
  const { members, probes } = comparing;
  const { digestCommands } = run.plan.invariants;
  const result: Compared = { failures: [], notes: [], means: [] };
  const compareBy = async (source: StateSource, replicas: readonly number[]): Promise<boolean> => {
    if (replicas.length < 2) return false;
    const comparison = await compare(run, source, replicas, comparing, signal);
    if (signal?.aborted) return true;
    conclude(run, comparison, members, result);
    const isUnread = comparison.leftOut.some(({ why }) => why === 'unreadable');
    return comparison.undecided === undefined && !isUnread;
  };
  const isSettled =
    digestCommands !== undefined &&
    (await compareBy(digestSource(run, digestCommands), members.sound));
  const isViolated = ofType('violation', result.failures).length > 0;
  // A damaged file may change a digest before the service has had cause to read it. But no replica may answer with it.
  const needsReads = !isViolated && (!isSettled || members.damaged.length > 0);
  if (needsReads && probes.hasStaleReads && run.keys.size > 0) {
    const answering = members.all.filter((id) =>
      [...members.sound, ...members.damaged].includes(id),
    );
    await compareBy(probes.source([...run.keys]), answering);
  }
  return result;
}

async function compare(
  run: LoadContext,
  source: StateSource,
  replicas: readonly number[],
  { probes, hasPositions, backoffEndsAt, behind }: Comparing,
  signal: AbortSignal | undefined,
): Promise<Comparison> {
  const { recoveryMs } = run.plan;
  const quietMs = Math.ceil(recoveryMs / 4);
  const unreadableMs = source.means === 'digest' ? quietMs : Math.min(quietMs, REFUSED_READS_MS);
  const times = { quietMs, unreadableMs, backoffEndsAt, changingMs: 2 * recoveryMs };
  const comparison = new Comparison(source, replicas, times, anySignal(signal));
  await comparison.round();
  for (const { replica = 0, message } of behind) comparison.leaveOut(replica, 'behind', message);
  await ruleOutLag(run, comparison, probes, hasPositions);
  return comparison;
}

/** Adds to `result` what a comparison has shown. */
function conclude(
  run: LoadContext,
  comparison: Comparison,
  members: Members,
  { failures, notes, means }: Compared,
): void {
  const { source, states, leftOut, undecided } = comparison;
  const byDigest = source.means === 'digest';
  const notCompared = (message: string): void =>
    void failures.push(doubt('replicas-not-compared', message));
  for (const [why, all] of groupBy(leftOut, ({ why }) => why)) {
    const sound = all.filter(({ replica }) => members.sound.includes(replica));
    const who = listReplicas(all.map(({ replica }) => replica));
    if (why === 'unreadable') {
      const what = byDigest ? 'The digest' : 'The answers';
      const message = `${what} of ${who} could not be compared. ${all[0]?.detail}`;
      // Nobody asked for stale reads to be compared, so a service need not serve them on every replica.
      if (byDigest || sound.some(({ differed }) => differed)) notCompared(message);
      else notes.push(message);
      continue;
    }
    const message = `The state of ${who} differs from the others, but may only be older.`;
    if (sound.length === 0) notes.push(message);
    else notCompared(message);
    for (const { replica, detail } of sound)
      failures.push(finding({ name: 'replica-behind', message: detail, replica, evidence: [] }));
  }
  if (states.replicas.length < 2) return;
  if (undecided !== undefined) {
    const what = byDigest ? 'digests' : 'answers to stale reads';
    return notCompared(`The replicas' ${what} differed. ${undecided}`);
  }
  means.push(source.means);
  if (!comparison.agrees) failures.push(divergence(comparison, members, run.clock()));
}
