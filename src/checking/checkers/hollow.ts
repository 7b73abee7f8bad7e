// A history is hollow if it breaks no promise only because it put none to the test.
import { reserveHeap } from '../../util/heap.js';
import type { Operation } from '../history/types.js';
import type { CheckResult } from './types.js';

/** What changes and reads are matched by: a key, or a part of one. */
export type Subject = string | number | undefined;

/** Takes what an operation did. A read covers the changes of its subject at lower positions. */
interface Effects {
  /** By default the position is that of the invocation, so that a concurrent read covers it. */
  changed: (subject: Subject, position?: number) => void;
  /** By default the position is that of the completion. */
  read: (subject: Subject, position?: number) => void;
  /** Its answer proves that another operation changed the state, even one of unknown outcome. */
  sawChange: () => void;
}

/** What counts as testing one model's promises. */
export interface Evidence {
  /** The name of a change, such as `add`. */
  change: string;
  /** What a read does for a change, such as `read came after`. */
  covers: string;
  /** Whether each subject needs most of its changes read, and not only the history as a whole. */
  eachSubject?: boolean;
  /** Is given the `ok` operations of a history that the model has accepted. */
  effectsOf: (operation: Operation, effects: Effects) => void;
}

/** The furthest read of a subject, and the furthest by any other operation: none reads itself back. */
interface Reach {
  position: number;
  reader: Operation;
  otherwise: number;
  changes: number;
  unread: number;
}

interface Counts {
  changes: number;
  unread: number;
}

/** Any history may end with a few changes. */
const MANY_UNREAD = 5;
/** Among thousands of keys, one ends with a dozen by chance. */
const MANY_UNREAD_OF_ONE = 25;
const REACH_BYTES = 160;

/** Turns `valid` into `unknown`, with the reason, if the history is hollow. */
export function unlessHollow(
  result: CheckResult,
  operations: readonly Operation[],
  evidenceOf: () => Evidence,
): CheckResult {
  const reason = result.verdict === 'valid' ? whyHollow(operations, evidenceOf()) : undefined;
  return reason === undefined ? result : { ...result, verdict: 'unknown', reason, keys: undefined };
}

function whyHollow(operations: readonly Operation[], evidence: Evidence): string | undefined {
  const { change, covers, eachSubject } = evidence;
  const { reaches, sawChange } = findReads(operations, evidence);
  const all = countChanges(operations, evidence, reaches);
  if (!sawChange && all.changes === 0) {
    return `No ${change} is known to have taken effect, so nothing was read back.`;
  }
  if (!sawChange && all.unread === all.changes) {
    return `No ${covers} any acknowledged ${change}, so nothing was read back.`;
  }
  const tooFew = ({ changes, unread }: Counts, many: number, where: string): string | undefined =>
    unread >= many && unread > changes / 2
      ? `Too little was read back: no ${covers} ${unread} of the ${changes} acknowledged changes${where}.`
      : undefined;
  let reason = tooFew(all, MANY_UNREAD, '');
  if (eachSubject)
    for (const reach of reaches.values())
      reason ??= tooFew(reach, MANY_UNREAD_OF_ONE, ' of one key');
  return reason;
}

function findReads(
  operations: readonly Operation[],
  { effectsOf }: Evidence,
): { reaches: Map<Subject, Reach>; sawChange: boolean } {
  const found = { reaches: new Map<Subject, Reach>(), sawChange: false };
  let reader: Operation;
  const effects: Effects = {
    changed() {},
    sawChange: () => (found.sawChange = true),
    read(subject, position = reader.completeIndex ?? Infinity) {
      const reach = found.reaches.get(subject);
      if (!reach) {
        reserveHeap(REACH_BYTES + (typeof subject === 'string' ? 2 * subject.length : 0));
        found.reaches.set(subject, { position, reader, otherwise: -1, changes: 0, unread: 0 });
      } else if (reach.reader !== reader) {
        reach.otherwise = Math.max(reach.otherwise, Math.min(position, reach.position));
        if (position <= reach.position) return;
        reach.position = position;
        reach.reader = reader;
      }
    },
  };
  for (reader of operations) if (reader.outcome === 'ok') effectsOf(reader, effects);
  return found;
}

function countChanges(
  operations: readonly Operation[],
  { effectsOf }: Evidence,
  reaches: ReadonlyMap<Subject, Reach>,
): Counts {
  const all = { changes: 0, unread: 0 };
  let writer: Operation;
  const effects: Effects = {
    read() {},
    sawChange() {},
    changed(subject, position = writer.invokeIndex) {
      const reach = reaches.get(subject);
      const furthest = reach?.reader === writer ? reach.otherwise : (reach?.position ?? -1);
      const unread = Number(furthest <= position);
      all.changes++;
      all.unread += unread;
      if (!reach) return;
      reach.changes++;
      reach.unread += unread;
    },
  };
  for (writer of operations) if (writer.outcome === 'ok') effectsOf(writer, effects);
  return all;
}
