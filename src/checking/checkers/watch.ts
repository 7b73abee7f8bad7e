import { countLeading, groupBy } from '../../util/collections.js';
import type { Operation } from '../history/types.js';
import { checkByKey, type KeyResult } from './by-key.js';
import { refuseOperation, show } from './describe.js';
import { HighWaterMark, type Mark } from './high-water.js';
import { endOf } from './linearizable.js';
import { withinMemory } from './memory.js';
import type { Checker, Violation } from './types.js';
import { nameOf, type Name } from './values.js';
import { violation } from './violations.js';
import { findViolationAcrossKeys, firstMissed, missedChange, outOfOrder } from './watch-all.js';
import {
  answerOf,
  changesIn,
  describeChange,
  isWatch,
  requestOf,
  startOf,
  validate,
  type Change,
} from './watch-operations.js';

/** An operation, and the changes of one key that it told of. */
interface Report {
  operation: Operation;
  changes: Change[];
}

/** The changes of one key, as far as any answer has told of them. */
interface ChangeLog {
  byRevision: Map<number, Change>;
  byValue: Map<Name, Change>;
  /** By value, those that may have taken effect. */
  writes: Map<Name, Operation>;
  /** By revision, the deletes that were answered with it. */
  deletes: Map<number, Operation>;
  /** The deletes of unknown outcome, in order of invocation. */
  openDeletes: Operation[];
}

const OPERATION_BYTES = 450;

/** Whether every watcher saw the same changes of each key, in order, with none missing. */
export const checkWatch: Checker = (operations, budget) =>
  withinMemory(async () => {
    const ofAll = operations.filter(({ f }) => f === 'watch-all');
    if (ofAll.length === 0)
      return checkByKey(operations, budget, (own) => checkKey(own), OPERATION_BYTES);
    operations.forEach(validate);
    const delivered = groupBy(ofAll.flatMap(changesIn), ({ key }) => key);
    const result = await checkByKey(
      operations.filter(({ f }) => f !== 'watch-all'),
      budget,
      (own) => checkKey(own, delivered.get(own[0]?.key)),
      OPERATION_BYTES,
    );
    const found = result.verdict === 'invalid' ? undefined : findViolationAcrossKeys(operations);
    if (found === undefined) return result;
    const reason = 'A violation was found in the order of the changes of all keys.';
    return { verdict: 'invalid', reason, violations: [found] };
  });

/** `delivered` is what watches of all keys have told of this one. */
function checkKey(operations: readonly Operation[], delivered: readonly Change[] = []): KeyResult {
  operations.forEach(validate);
  const log = emptyLog(operations);
  const reports = [
    ...operations.map((operation) => ({ operation, changes: changesIn(operation) })),
    ...[...groupBy(delivered, ({ source }) => source)].map(([operation, changes]) => ({
      operation,
      changes,
    })),
  ].sort((a, b) => a.operation.invokeIndex - b.operation.invokeIndex);
  const found =
    findDisagreement(reports, log) ?? findUnaskedDeletion(reports, log) ?? findGap(reports, log);
  return found ? { verdict: 'invalid', explain: () => found } : { verdict: 'valid' };
}

function emptyLog(operations: readonly Operation[]): ChangeLog {
  const log: ChangeLog = {
    byRevision: new Map(),
    byValue: new Map(),
    writes: new Map(),
    deletes: new Map(),
    openDeletes: [],
  };
  for (const operation of operations) {
    const { f, input, output, outcome } = operation;
    if (outcome === 'fail' || f === 'watch') continue;
    if (f === 'delete') {
      if (outcome === 'unknown') log.openDeletes.push(operation);
      else if (typeof output === 'number' && !log.deletes.has(output))
        log.deletes.set(output, operation);
    } else if (log.writes.has(nameOf(input))) {
      throw refuseOperation('watch', operation, 'no value is written twice');
    } else log.writes.set(nameOf(input), operation);
  }
  const nullWrite = log.writes.get(nameOf(null));
  if (nullWrite && operations.some(({ f }) => f === 'delete'))
    throw refuseOperation('watch', nullWrite, 'null is not written to a key that is deleted');
  return log;
}

/** In a history with no deletes, null may be a value like any other. */
function isDeletion({ value }: Change, log: ChangeLog): boolean {
  return value === null && !log.writes.has(nameOf(null));
}

/** Fills the log, unless two operations tell of different changes. */
function findDisagreement(reports: readonly Report[], log: ChangeLog): Violation | undefined {
  for (const { operation, changes } of reports) {
    let previous = isWatch(operation) ? requestOf(operation).after : -Infinity;
    for (const change of changes) {
      const { revision, value } = change;
      const name = nameOf(value);
      const deletion = isDeletion(change, log);
      const write = log.writes.get(name);
      const sameRevision = log.byRevision.get(revision);
      const sameValue = log.byValue.get(name);
      if (revision <= previous) return outOfOrder(change, previous);
      if (!deletion && (write === undefined || write.invokeIndex > endOf(operation))) {
        const message = `A watcher saw ${show(value)}, which nobody had written.`;
        return violation(message, operation, [write], 'unexpected-change');
      }
      if (sameRevision && nameOf(sameRevision.value) !== name) {
        const message = `Revision ${revision} was two different changes: ${show(sameRevision.value)} and ${show(value)}.`;
        return violation(message, operation, [sameRevision.source], 'divergent-changes');
      }
      if (operation.f === 'delete' && log.deletes.get(revision) !== operation) {
        const message = `Revision ${revision} was two different changes: both were deletions.`;
        return violation(message, operation, [log.deletes.get(revision)], 'divergent-changes');
      }
      if (sameValue && sameValue !== sameRevision) {
        const message = `One write of ${show(value)} had two revisions: ${sameValue.revision} and ${revision}.`;
        return violation(message, operation, [sameValue.source, write], 'duplicate-change');
      }
      log.byRevision.set(revision, sameRevision ?? change);
      if (!deletion) log.byValue.set(name, sameValue ?? change);
      previous = revision;
    }
  }
  return undefined;
}

/** Each deletion that was seen needs a delete of its own, which had begun by then. */
function findUnaskedDeletion(reports: readonly Report[], log: ChangeLog): Violation | undefined {
  const seen = reports
    .flatMap(({ changes }) => changes.filter((change) => isDeletion(change, log)))
    .sort((a, b) => endOf(a.source) - endOf(b.source));
  const unanswered = new Set<number>();
  for (const change of seen) {
    const answered = log.deletes.get(change.revision);
    if (!answered) unanswered.add(change.revision);
    const cause = answered ?? log.openDeletes[unanswered.size - 1];
    if (cause && cause.invokeIndex < endOf(change.source)) continue;
    const message = `A watcher saw ${describeChange(change)}, which nobody had asked for.`;
    return violation(message, change.source, [answered], 'unexpected-change');
  }
  return undefined;
}

/** A change that a watcher skipped, or that took a place before one which was already known. */
function findGap(reports: readonly Report[], log: ChangeLog): Violation | undefined {
  const all = [...log.byRevision.values()].sort((a, b) => a.revision - b.revision);
  const shown = new HighWaterMark();
  for (const report of reports) {
    const { operation, changes } = report;
    if (operation.outcome === 'fail') continue;
    const earlier = shown.before(operation);
    const last = changes.at(-1);
    if (last) shown.add({ operation, position: last.revision });
    const found =
      (operation.f === 'watch' ? findMissed(report, all, earlier) : undefined) ??
      (earlier && (findStepBack(report, log, earlier) ?? findLoss(operation, all, log, earlier)));
    if (found) return found;
  }
  return undefined;
}

function findMissed(
  { operation, changes }: Report,
  all: readonly Change[],
  earlier: Mark | undefined,
): Violation | undefined {
  if (operation.outcome !== 'ok') return undefined;
  const last = changes.at(-1)?.revision ?? -Infinity;
  const owesAll = requestOf(operation).complete && answerOf(operation).last !== 0;
  const end = owesAll && earlier ? Math.max(last, earlier.position) : last;
  const missed = firstMissed(all, changes, startOf(operation), end);
  if (missed === undefined) return undefined;
  if (missed.revision < last) return missedChange(missed, operation);
  const message = `A write was lost: a complete watch ended without ${describeChange(missed)}.`;
  return violation(message, operation, [missed.source, earlier?.operation], 'lost-write');
}

function findStepBack(
  { operation, changes }: Report,
  log: ChangeLog,
  earlier: Mark,
): Violation | undefined {
  if (isWatch(operation)) return undefined;
  const own = operation.f === 'write' ? log.byValue.get(nameOf(operation.input)) : changes[0];
  if (!own || own.revision > earlier.position) return undefined;
  const message = `Revisions went back: a ${operation.f} got ${own.revision}, though ${earlier.position} was known before it began.`;
  return violation(message, operation, [earlier.operation, own.source], 'revision-went-back');
}

/** An answer that shows the key in a state from before a change that was already known. */
function findLoss(
  operation: Operation,
  all: readonly Change[],
  log: ChangeLog,
  earlier: Mark,
): Violation | undefined {
  if (operation.outcome !== 'ok') return undefined;
  const foundNothing = operation.f === 'delete' && operation.output === false;
  const last = foundNothing ? 0 : operation.f === 'watch' ? answerOf(operation).last : undefined;
  if (last === undefined || (last !== 0 && last >= earlier.position)) return undefined;
  const index = countLeading(all, ({ revision }) => revision < earlier.position);
  const known = all[index] as Change;
  if (last === 0 && mayBeDeleted(all, index, log, endOf(operation))) return undefined;
  const state = last === 0 ? 'had no value' : `was still at revision ${last}`;
  const message = `A write was lost: the key ${state} after ${describeChange(known)}.`;
  return violation(message, operation, [known.source, earlier.operation], 'lost-write');
}

/** Whether a delete that began before `time` may have been the change `all[index]`, or followed it. */
function mayBeDeleted(
  all: readonly Change[],
  index: number,
  log: ChangeLog,
  time: number,
): boolean {
  if ((log.openDeletes[0]?.invokeIndex ?? Infinity) < time) return true;
  for (let later; (later = all[index]); index++)
    if ((log.deletes.get(later.revision)?.invokeIndex ?? Infinity) < time) return true;
  return false;
}
