import type { Operations } from '../../machines/profiles/service.js';
import { CONTROL, replicaIds } from '../../machines/workspace/topology.js';
import { inputError, TestbedError } from '../../util/errors.js';
import { seededRandom, shuffled } from '../../util/random.js';

/**
 * An id, a list (`'1,2'` or `[1, 2]`), `leader`, `follower`, `followers`, `minority`, `majority`, `random` or
 * `all`. Network faults also take `control`.
 */
export type Target = string | number | readonly (string | number)[];

/** What is needed to turn the words of a target into guest ids. */
export interface TargetContext {
  replicas: number;
  /** Words stand for these alone. An id can name any replica. All replicas, if left out. */
  members?: readonly number[];
  /** The replicas that claim to lead. Needed only where `needsLeader` says so. */
  leaders: number[];
  seed: number;
  /** The named processes of a replica, and the helpers. A name is checked only where these are known. */
  processes?: readonly string[];
  helpers?: readonly string[];
  operations?: Operations;
}

const WORDS = 'leader, follower, followers, minority, majority, random or all';

export function needsLeader(targets: readonly Target[]): boolean {
  return targets.flatMap(wordsOf).some((word) => /^(leader|followers?)$/.test(word));
}

/** Guest ids, in order and each once. */
export function resolveTarget(
  target: Target,
  context: TargetContext,
  { control = false } = {},
): number[] {
  const ids = wordsOf(target).flatMap((word) => {
    const chosen = word === 'control' && control ? [CONTROL] : resolveWord(word, context);
    if (chosen.length > 0) return chosen;
    const message = `"${word}" names no replica in a cluster of ${membersOf(context).length}.`;
    throw inputError(message, 'Name a replica by its id.');
  });
  return [...new Set(ids)].sort((a, b) => a - b);
}

/** One order for each seed, so that `minority` and `majority` never overlap. */
export function drawnOrder(context: TargetContext): number[] {
  return shuffled(membersOf(context), seededRandom(context.seed));
}

export function membersOf({
  members,
  replicas,
}: Pick<TargetContext, 'members' | 'replicas'>): number[] {
  return members ? [...members] : replicaIds(replicas);
}

export function formatTarget(ids: readonly number[]): string {
  return ids.map((id) => (id === CONTROL ? 'control' : id)).join(',');
}

export function wordsOf(target: Target): string[] {
  const parts: readonly (string | number)[] = typeof target === 'object' ? target : [target];
  return parts.flatMap((part) => String(part).split(',')).map((word) => word.trim().toLowerCase());
}

function resolveWord(word: string, context: TargetContext): number[] {
  const all = membersOf(context);
  switch (word) {
    case 'all':
      return all;
    case 'leader':
      return [onlyLeader(context)];
    case 'follower':
      return drawnOrder(context)
        .filter((id) => id !== onlyLeader(context))
        .slice(0, 1);
    case 'followers':
      return all.filter((id) => id !== onlyLeader(context));
    case 'random':
      return drawnOrder(context).slice(0, 1);
    case 'minority':
      return drawnOrder(context).slice(0, Math.floor((all.length - 1) / 2));
    case 'majority':
      return drawnOrder(context).slice(-(Math.floor(all.length / 2) + 1));
  }
  const id = replicaIds(context.replicas).find(
    (id) => word === String(id) || word === `replica-${id}`,
  );
  if (id !== undefined) return [id];
  const message =
    word === 'control'
      ? 'Only network faults can name the control guest, unless --only names a helper on it.'
      : word === 'helpers' || word === 'others'
        ? `Only a partition can name "${word}".`
        : `"${word}" is not a target.`;
  const hint = `Give an id from 1 to ${context.replicas}, a list of ids with commas between them, or ${WORDS}.`;
  throw inputError(message, hint);
}

function onlyLeader({ leaders }: TargetContext): number {
  const [leader, second] = leaders;
  if (leader !== undefined && second === undefined) return leader;
  const message =
    leader === undefined
      ? 'No replica says that it leads.'
      : `Replicas ${leaders.join(' and ')} each say that they lead.`;
  const hint =
    "Wait for the election to end, or name replicas by id. `leader` needs the profile's `role` command.";
  throw new TestbedError('fault', message, hint);
}
