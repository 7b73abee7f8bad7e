import { countLeading } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation, show } from './describe.js';
import { HighWaterMark } from './high-water.js';
import { endOf } from './linearizable.js';
import type { Checker, Violation } from './types.js';
import { nameOf, type Name } from './values.js';
import { violation } from './violations.js';

/** A change of the key, and the first operation that told of it. */
interface Change {
  revision: number;
  value: Json;
  source: Operation;
}

/** The changes of one key, as far as any write's answer or any watcher has told of them. */
interface ChangeLog {
  byRevision: Map<number, Change>;
  byValue: Map<Name, Change>;
  /** By value, those that may have taken effect. */
  writes: Map<Name, Operation>;
}

const OPERATION_BYTES = 350;
const CHANGE_BYTES = 200;

/** Whether every watcher saw the same changes of each key, in order, with none missing. */
export const checkWatch: Checker = (operations, budget) =>
  checkByKey(operations, budget, checkKey, OPERATION_BYTES);

function checkKey(operations: readonly Operation[]): KeyResult {
  const log: ChangeLog = { byRevision: new Map(), byValue: new Map(), writes: new Map() };
  for (const operation of operations) {
    validate(operation);
    if (operation.f !== 'write' || operation.outcome === 'fail') continue;
    const name = nameOf(operation.input);
    if (log.writes.has(name))
      throw refuseOperation('watch', operation, 'no value is written twice');
    log.writes.set(name, operation);
  }
  const found = findDisagreement(operations, log) ?? findGap(operations, log);
  return found ? { verdict: 'invalid', explain: () => found } : { verdict: 'valid' };
}

function changesIn(source: Operation): Change[] {
  const { f, input = null, output, outcome } = source;
  if (outcome !== 'ok') return [];
  if (f === 'write') return [{ revision: Number(output), value: input, source }];
  const changes = output as [number, Json][];
  reserveHeap(CHANGE_BYTES * changes.length);
  return changes.map(([revision, value]) => ({ revision, value, source }));
}

/** Fills the log, unless two operations tell of different changes. */
function findDisagreement(operations: readonly Operation[], log: ChangeLog): Violation | undefined {
  for (const operation of operations) {
    let previous = operation.f === 'watch' ? requestOf(operation).after : -Infinity;
    for (const change of changesIn(operation)) {
      const { revision, value } = change;
      const name = nameOf(value);
      const write = log.writes.get(name);
      const sameRevision = log.byRevision.get(revision);
      const sameValue = log.byValue.get(name);
      if (revision <= previous) {
        const message = `A watcher got revision ${revision} when it was already at ${previous}.`;
        return violation(message, operation, [], 'out-of-order');
      }
      if (write === undefined || write.invokeIndex > endOf(operation)) {
        const message = `A watcher saw ${show(value)}, which nobody had written.`;
        return violation(message, operation, [write], 'unexpected-change');
      }
      if (sameRevision && sameRevision !== sameValue) {
        const message = `Revision ${revision} was two different changes: ${show(sameRevision.value)} and ${show(value)}.`;
        return violation(message, operation, [sameRevision.source], 'divergent-changes');
      }
      if (sameValue && sameValue !== sameRevision) {
        const message = `One write of ${show(value)} had two revisions: ${sameValue.revision} and ${revision}.`;
        return violation(message, operation, [sameValue.source, write], 'duplicate-change');
      }
      log.byRevision.set(revision, sameRevision ?? change);
      log.byValue.set(name, sameValue ?? change);
      previous = revision;
    }
  }
  return undefined;
}

/** A change that a watcher skipped, or that took a place before one which was already known. */
function findGap(operations: readonly Operation[], log: ChangeLog): Violation | undefined {
  const all = [...log.byRevision.values()].sort((a, b) => a.revision - b.revision);
  const shown = new HighWaterMark();
  for (const operation of operations) {
    if (operation.outcome === 'fail') continue;
    const earlier = shown.before(operation);
    const changes = changesIn(operation);
    const last = changes.at(-1)?.revision ?? -Infinity;
    if (changes.length > 0) shown.add({ operation, position: last });
    if (operation.f === 'write') {
      const own = log.byValue.get(nameOf(operation.input));
      if (!own || !earlier || own.revision > earlier.position) continue;
      const message = `Revisions went back: a write got ${own.revision}, though ${earlier.position} was known before it began.`;
      return violation(message, operation, [earlier.operation, own.source], 'revision-went-back');
    }
    if (operation.outcome !== 'ok') continue;
    const { after, complete } = requestOf(operation);
    const end = complete && earlier ? Math.max(last, earlier.position) : last;
    const from = countLeading(all, ({ revision }) => revision <= after);
    const due = all.slice(
      from,
      countLeading(all, ({ revision }) => revision <= end),
    );
    const missed = due.find(({ revision }, index) => revision !== changes[index]?.revision);
    if (missed === undefined) continue;
    const what = `the change to ${show(missed.value)} at revision ${missed.revision}`;
    return missed.revision < last
      ? violation(
          `A watcher missed ${what}, and got later ones.`,
          operation,
          [missed.source],
          'missed-change',
        )
      : violation(
          `A write was lost: a complete watch ended without ${what}.`,
          operation,
          [missed.source, earlier?.operation],
          'lost-write',
        );
  }
  return undefined;
}

function requestOf({ input }: Operation): { after: number; complete?: boolean } {
  return Object(input) as { after: number; complete?: boolean };
}

/** A field that was ignored, such as a misspelt `complete`, would weaken the check. */
function isRequest(request: { complete?: unknown }): boolean {
  return (
    typeof (request.complete ?? false) === 'boolean' &&
    Object.keys(request).every((name) => name === 'after' || name === 'complete')
  );
}

function validate(operation: Operation): void {
  const { f, input, output, outcome } = operation;
  const refuse = (expected: string): Error => refuseOperation('watch', operation, expected);
  const ok = outcome === 'ok';
  const isChange = (each: Json): boolean =>
    Array.isArray(each) && each.length === 2 && typeof each[0] === 'number';
  if (f === 'write') {
    if (input === undefined || (ok && typeof output !== 'number')) {
      throw refuse('a write has a value, and is answered with its revision');
    }
  } else if (f !== 'watch') {
    throw refuse('it takes write and watch');
  } else if (typeof requestOf(operation).after !== 'number') {
    throw refuse('the value of a watch is {"after": REVISION}');
  } else if (!isRequest(requestOf(operation))) {
    throw refuse('a watch has no fields but "after", and "complete", which is true or false');
  } else if (ok && !(Array.isArray(output) && output.every(isChange))) {
    throw refuse('a watch is answered with a list of [REVISION, VALUE]');
  }
}
