import { guestName } from '../../../machines/workspace/topology.js';
import { groupBy } from '../../../util/collections.js';
import { counted } from '../../../util/format.js';
import { shortText } from '../../../util/printable.js';
import { violation, type Failure } from '../../failures/failure.js';
import type { Comparison } from './comparison.js';
import type { Members } from './types.js';
import { listReplicas } from './words.js';

const MAX_KEYS_SHOWN = 5;
/** How much of two long values is shown before the place where they first differ. */
const CONTEXT_LENGTH = 20;

/** The violation of a comparison whose replicas differ for good. */
export function divergence(comparison: Comparison, members: Members, timeMs: number): Failure {
  const { states, source } = comparison;
  const { replicas, differing } = states;
  const stateOf = (replica: number): string =>
    JSON.stringify(differing.map((key) => states.valueOf(replica, key)));
  const groups = [...groupBy(replicas, stateOf).values()];
  const majority = groups.find(({ length }) => 2 * length > members.all.length);
  const odd = majority ? replicas.filter((id) => !majority.includes(id)) : [];
  const what =
    source.means === 'digest'
      ? 'The digests'
      : `The answers for ${differing.length} of ${counted(source.keys.length, 'key')}`;
  const who = majority
    ? `${listReplicas(odd)} ${odd.length === 1 ? 'differs' : 'differ'} from ${listReplicas(majority)}.`
    : `${listReplicas(replicas)} hold ${groups.length} different states, and no majority holds the same.`;
  const damaged = replicas.filter((id) => members.damaged.includes(id) && !majority?.includes(id));
  const sentences = [
    who,
    `${what} stayed different after every replica had caught up.`,
    ...(damaged.length > 0 ? [`A fault had damaged a file of ${listReplicas(damaged)}.`] : []),
  ];
  return violation({
    name: 'replicas-diverged',
    message: sentences.join(' '),
    evidence: evidenceOf(comparison),
    replica: odd.length === 1 ? odd[0] : undefined,
    timeMs,
  });
}

/** What each replica showed last. */
function evidenceOf({ states, source }: Comparison): string[] {
  const { replicas, differing } = states;
  if (source.means === 'digest')
    return replicas.map((id) => `${guestName(id)}: ${states.valueOf(id, differing[0] ?? '')}`);
  const lines = differing.slice(0, MAX_KEYS_SHOWN).flatMap((key) => {
    const values = fromFirstDifference(replicas.map((id) => states.valueOf(id, key)));
    return replicas.map((id, index) => `${shortText(key)} on ${guestName(id)}: ${values[index]}`);
  });
  const more = differing.length - MAX_KEYS_SHOWN;
  return more > 0 ? [...lines, `(${counted(more, 'more key')})`] : lines;
}

/** Shortens the values, and cuts off what long ones have in common, so that their difference shows. */
function fromFirstDifference(values: readonly string[]): string[] {
  if (values.every((value) => shortText(value) === value)) return [...values];
  const [first = ''] = values;
  let common = 0;
  while (common < first.length && values.every((value) => value[common] === first[common]))
    common++;
  const start = Math.max(0, common - CONTEXT_LENGTH);
  return values.map((value) => `${start > 0 ? '…' : ''}${shortText(value.slice(start))}`);
}
