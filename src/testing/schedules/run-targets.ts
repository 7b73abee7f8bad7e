// The targets that only a schedule can name, since they depend on what the run has seen.
import { replaceTargets, targetsOf } from '../../cluster/faults/plan.js';
import { kindNamed, processOf, traitsOf, type FaultRequest } from '../../cluster/faults/table.js';
import { membersOf, wordsOf, type Target } from '../../cluster/faults/targets.js';
import type { Fault } from '../../cluster/faults/types.js';

/** These refer to a step's event, or to an earlier step. */
export const RELATIVE_WORDS = ['that', 'all-but-that'] as const;
export const RUN_WORDS = [
  'last-leader',
  'last-follower',
  'last-followers',
  ...RELATIVE_WORDS,
] as const;

/** What those words stand for at some moment. */
export interface KnownReplicas {
  replicas: number;
  /** All replicas, if left out. */
  members?: readonly number[];
  lastLeader: number;
  that: number;
}

/** The request with ids in place of the words above. */
export function resolveRunTargets(request: FaultRequest, known: KnownReplicas): FaultRequest {
  const { that } = known;
  const members = membersOf(known);
  const but = (id: number): number[] => members.filter((each) => each !== id);
  const after = (id: number): number => members.find((each) => each > id) ?? members[0] ?? id;
  // A leader that has been removed has no successor yet.
  const lastLeader = members.includes(known.lastLeader)
    ? known.lastLeader
    : after(known.lastLeader);
  return replaceWords(request, {
    'last-leader': [lastLeader],
    'last-follower': [after(lastLeader)],
    'last-followers': but(lastLeader),
    that: [that],
    'all-but-that': but(that),
  });
}

/** A word whose meaning is an empty list stays, and is refused when the fault is planned. */
export function replaceWords(
  request: FaultRequest,
  meanings: Readonly<Record<string, readonly (string | number)[]>>,
): FaultRequest {
  const known = new Map(Object.entries(meanings).filter(([, ids]) => ids.length > 0));
  return replaceTargets(request, (target) => {
    const words = wordsOf(target);
    if (!words.some((word) => known.has(word))) return target;
    const replaced = words.flatMap((word) => known.get(word) ?? word);
    return replaced.length === 1 ? (replaced[0] as Target) : replaced;
  });
}

export function usesWords(request: FaultRequest, words: readonly string[]): boolean {
  return targetsOf(request)
    .flatMap(wordsOf)
    .some((word) => words.includes(word));
}

/** The one word that a fault is resolved at: its target, or a partition's first group of replicas. */
export function singleTargetWord(request: FaultRequest): string | undefined {
  const target = targetsOf(request).find((each) => !['helpers', 'control'].includes(String(each)));
  const words = wordsOf(target ?? []);
  return words.length === 1 ? words[0] : undefined;
}

/** The one replica that an applied fault singled out, if it did. */
export function singleReplicaOf(
  resolved: FaultRequest,
  { targets }: Fault,
  leader: number | undefined,
): number | undefined {
  if (!hasSides(resolved)) return targets.length === 1 ? targets[0] || undefined : undefined;
  const word = singleTargetWord(resolved) ?? '';
  return word === 'leader' ? leader : Number(word.replace('replica-', '')) || undefined;
}

/** The leader, if the fault takes it, and it alone, away from the other replicas. */
export function leaderRemovedBy(
  request: FaultRequest,
  { targets }: Fault,
  leader?: number,
): number | undefined {
  const alone = (target: Target): boolean => ['leader', String(leader)].includes(String(target));
  const named = targetsOf(request);
  // The leader may not need that one process, or its link to the helpers.
  if (processOf(request) !== undefined || named.includes('helpers')) return undefined;
  const isHit = hasSides(request)
    ? named.some(alone) && !named.includes('control')
    : alone(targets);
  return isHit && traitsOf(request.kind).causesElection ? leader : undefined;
}

function hasSides({ kind }: FaultRequest): boolean {
  return kindNamed(kind).targets?.areSides === true;
}
