import { TestbedError } from '../../util/errors.js';
import { seededRandom, shuffled } from '../../util/random.js';
import { CONTROL, replicaIds } from '../../machines/workspace/topology.js';
import type { Target } from './fields.js';

/** What the words of a target depend on. */
export interface Scene {
  replicas: number;
  /** The replicas that claim to lead. Needed only where `needsLeader` says so. */
  leaders: number[];
  seed: number;
  /** The named processes of a replica, and the helpers. A name is checked only where these are known. */
  processes?: readonly string[];
  helpers?: readonly string[];
}

const WORDS = 'leader, followers, minority, majority, random or all';

export function needsLeader(targets: readonly (Target | undefined)[]): boolean {
  return targets
    .flatMap((target) => wordsOf(target ?? []))
    .some((word) => /^(leader|followers)$/.test(word));
}

/** Guest ids, in order and each once. */
export function resolveTarget(target: Target, scene: Scene, { control = false } = {}): number[] {
  const ids = wordsOf(target).flatMap((word) => {
    const chosen = word === 'control' && control ? [CONTROL] : resolveWord(word, scene);
    if (chosen.length > 0) return chosen;
    const message = `"${word}" names no replica in a cluster of ${scene.replicas}.`;
    throw new TestbedError('input', message, 'Name a replica by its id.');
  });
  return [...new Set(ids)].sort((a, b) => a - b);
}

/** One order for each seed, so that `minority` and `majority` never overlap. */
export function drawnOrder({ replicas, seed }: Scene): number[] {
  return shuffled(replicaIds(replicas), seededRandom(seed));
}

export function formatTarget(ids: readonly number[]): string {
  return ids.map((id) => (id === CONTROL ? 'control' : id)).join(',');
}

export function wordsOf(target: Target): string[] {
  const parts: readonly (string | number)[] = typeof target === 'object' ? target : [target];
  return parts.flatMap((part) => String(part).split(',')).map((word) => word.trim().toLowerCase());
}

function resolveWord(word: string, scene: Scene): number[] {
  const all = replicaIds(scene.replicas);
  switch (word) {
    case 'all':
      return all;
    case 'leader':
      return [theLeader(scene)];
    case 'followers':
      return all.filter((id) => id !== theLeader(scene));
    case 'random':
      return drawnOrder(scene).slice(0, 1);
    case 'minority':
      return drawnOrder(scene).slice(0, Math.floor((scene.replicas - 1) / 2));
    case 'majority':
      return drawnOrder(scene).slice(-(Math.floor(scene.replicas / 2) + 1));
  }
  const id = all.find((id) => word === String(id) || word === `replica-${id}`);
  if (id !== undefined) return [id];
  const message =
    word === 'control'
      ? 'Only network faults can name the control guest, unless --only names a helper on it.'
      : word === 'helpers' || word === 'others'
        ? `Only a partition can name "${word}".`
        : `"${word}" is not a target.`;
  const hint = `Give an id from 1 to ${scene.replicas}, a list of ids with commas between them, or ${WORDS}.`;
  throw new TestbedError('input', message, hint);
}

function theLeader({ leaders }: Scene): number {
  const [leader, rival] = leaders;
  if (leader !== undefined && rival === undefined) return leader;
  const message =
    leader === undefined
      ? 'No replica says that it leads.'
      : `Replicas ${leaders.join(' and ')} each say that they lead.`;
  const hint =
    "Wait for the election to end, or name replicas by id. `leader` needs the profile's `role` command.";
  throw new TestbedError('fault', message, hint);
}
