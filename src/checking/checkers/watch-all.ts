import { countLeading } from '../../util/collections.js';
import type { Operation } from '../history/types.js';
import { show } from './describe.js';
import type { Violation } from './types.js';
import { violation } from './violations.js';
import { changesIn, describeChange, requestOf, startOf, type Change } from './watch-operations.js';

/**
 * What no single key shows: whether each watch of all keys got the changes in the order of their
 * revisions, with none missing. Such a watch also requires that no two keys share a revision.
 */
export function findViolationAcrossKeys(operations: readonly Operation[]): Violation | undefined {
  const keys = new Set(operations.map(({ key }) => key));
  const byRevision = new Map<number, Change>();
  for (const operation of operations) {
    let previous = operation.f === 'watch-all' ? requestOf(operation).after : -Infinity;
    for (const change of changesIn(operation)) {
      const { revision, key, value } = change;
      const same = byRevision.get(revision) ?? change;
      if (revision <= previous) return outOfOrder(change, previous);
      if (!keys.has(key)) {
        const message = `A watcher saw ${show(value)} in a key that nobody had used.`;
        return { key, ...violation(message, operation, [], 'unexpected-change') };
      }
      if (same.key !== key) {
        const message = `Revision ${revision} was two different changes: of the keys ${show(same.key ?? null)} and ${show(key ?? null)}.`;
        return { key, ...violation(message, operation, [same.source], 'divergent-changes') };
      }
      byRevision.set(revision, same);
      previous = revision;
    }
  }
  const all = [...byRevision.values()].sort((a, b) => a.revision - b.revision);
  for (const operation of operations) {
    if (operation.f !== 'watch-all' || operation.outcome !== 'ok') continue;
    const changes = changesIn(operation);
    const missed = firstMissed(all, changes, startOf(operation), changes.at(-1)?.revision);
    if (missed) return { key: missed.key, ...missedChange(missed, operation) };
  }
  return undefined;
}

/** The first of `all` past `start` and up to `end` that is not among `got`. Both are in order. */
export function firstMissed(
  all: readonly Change[],
  got: readonly Change[],
  start: number,
  end = -Infinity,
): Change | undefined {
  const upTo = (list: readonly Change[], limit: number): number =>
    countLeading(list, ({ revision }) => revision <= limit);
  const offset = upTo(got, start);
  const due = all.slice(upTo(all, start), upTo(all, end));
  return due.find(({ revision }, index) => revision !== got[offset + index]?.revision);
}

export function outOfOrder({ revision, source }: Change, previous: number): Violation {
  const message = `A watcher got revision ${revision} when it was already at ${previous}.`;
  return violation(message, source, [], 'out-of-order');
}

export function missedChange(missed: Change, watch: Operation): Violation {
  const message = `A watcher missed ${describeChange(missed)}, and got later ones.`;
  return violation(message, watch, [missed.source], 'missed-change');
}
