/* Part of a history, as a history of its own. Every level that the whole keeps to, it keeps to too. */
import type { Json, Operation } from '../../history/types.js';
import { minBy } from '../../../util/collections.js';
import { reserveHeap } from '../../../util/heap.js';
import type { Analysis } from './analysis.js';
import { identityOf, isRead, isSame, keyOf, microOperationsOf } from './micro-operations.js';
import type { Identity, MicroOperation, Transaction } from './types.js';
import { listOf } from './words.js';

const STEP_BYTES = 300;

/** Adds the transactions that the dependencies among `involved` were inferred from, and sorts them. */
export function withEvidence({ keys, type }: Analysis, involved: Set<Transaction>): Transaction[] {
  const all = new Set(involved);
  for (const { witness } of involved) if (witness) all.add(witness);
  for (const { reads, versions } of keys) {
    for (const { reader, version } of reads) {
      if (version?.writer && involved.has(reader)) all.add(version.writer);
    }
    if (type.model !== 'list-append') continue;
    if (![...versions.values()].some(({ writer }) => writer && involved.has(writer))) continue;
    const longest = minBy(reads, ({ value }) => -listOf(value).length);
    if (longest) all.add(longest.reader);
  }
  return [...all].sort((a, b) => a.id - b.id);
}

/** The operations of `transactions`, without what they read from any other. */
export function excerptOf({ type }: Analysis, transactions: Transaction[]): Operation[] {
  const written = new Map<Identity, Set<Identity>>();
  for (const { operation } of transactions) {
    for (const step of microOperationsOf(operation, type)) {
      reserveHeap(STEP_BYTES);
      const key = identityOf(keyOf(operation, step));
      if (!written.has(key)) written.set(key, new Set());
      if (!isRead(step)) written.get(key)?.add(identityOf(step[2]));
    }
  }
  return transactions.map(({ operation }) => {
    const steps = microOperationsOf(operation, type).flatMap((step): MicroOperation[] => {
      const [f, key, value = null] = step;
      reserveHeap(STEP_BYTES + (Array.isArray(value) ? 16 * value.length : 0));
      const known = written.get(identityOf(keyOf(operation, step)));
      const isKnown = (part: Json): boolean => known?.has(identityOf(part)) ?? false;
      if (!isRead(step) || isSame(value, type.initial)) return [step];
      if (type.model === 'list-append') return [[f, key, listOf(value).filter(isKnown)]];
      return isKnown(value) ? [step] : [];
    });
    return { ...operation, input: steps as Json, output: steps as Json };
  });
}
