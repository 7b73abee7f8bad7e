import { reserveHeap } from '../../util/heap.js';
import type { Json, Operation } from '../history/types.js';
import { refuseOperation, show } from './describe.js';

/** A change of a key, and an operation that told of it. */
export interface Change {
  revision: number;
  key: string | undefined;
  /** Null for a deletion. */
  value: Json;
  source: Operation;
}

interface Request {
  after: number;
  complete?: boolean;
}

interface Answer {
  /** Only a watch of all keys names the key. */
  changes: [revision: number, value: Json, key?: string][];
  /** The changes before this revision have been discarded. */
  compacted?: number;
  /** The revision that gave the key its value, or 0 if it has none. */
  last?: number;
}

const CHANGE_BYTES = 200;

export function isWatch({ f }: Operation): boolean {
  return f === 'watch' || f === 'watch-all';
}

export function requestOf({ input }: Operation): Request {
  return Object(input) as Request;
}

/** Of a watch that is `ok`. */
export function answerOf({ output }: Operation): Answer {
  const answer = Array.isArray(output) ? { changes: output } : (Object(output) as object);
  return { changes: [], ...answer };
}

export function changesIn(source: Operation): Change[] {
  const { key, input = null, output, outcome } = source;
  if (outcome !== 'ok' || output === false) return [];
  if (!isWatch(source)) return [{ revision: Number(output), key, value: input, source }];
  const { changes } = answerOf(source);
  reserveHeap(CHANGE_BYTES * changes.length);
  return changes.map(([revision, value, own = key]) => ({ revision, key: own, value, source }));
}

/** What a watch owes is all that lies past this revision. */
export function startOf(watch: Operation): number {
  return Math.max(requestOf(watch).after, (answerOf(watch).compacted ?? -Infinity) - 1);
}

export function describeChange({ value, revision }: Change): string {
  const what = value === null ? 'the deletion' : `the change to ${show(value)}`;
  return `${what} at revision ${revision}`;
}

export function validate(operation: Operation): void {
  const expected = isWatch(operation) ? mistakeInWatch(operation) : mistakeInChange(operation);
  if (expected !== undefined) throw refuseOperation('watch', operation, expected);
}

function mistakeInChange({ f, input, output, outcome }: Operation): string | undefined {
  const lacksRevision = outcome === 'ok' && typeof output !== 'number';
  if (f === 'write') {
    if (input !== undefined && !lacksRevision) return undefined;
    return 'a write has a value, and is answered with its revision';
  }
  if (f !== 'delete') return 'it takes write and watch, and also delete and watch-all';
  if ((input ?? null) === null && (!lacksRevision || output === false)) return undefined;
  return 'a delete has no value, and is answered with its revision, or false';
}

/** A field that was ignored, such as a misspelt `complete`, would weaken the check. */
function mistakeInWatch(operation: Operation): string | undefined {
  const { f, key, output, outcome } = operation;
  const { after, complete, ...unknown } = requestOf(operation);
  if (typeof after !== 'number') return 'the value of a watch is {"after": REVISION}';
  if (typeof (complete ?? false) !== 'boolean' || Object.keys(unknown).length > 0)
    return 'a watch has no fields but "after", and "complete", which is true or false';
  const ofAll = f === 'watch-all';
  if (ofAll && (key !== undefined || complete))
    return 'a watch-all has no key, and is never complete';
  if (outcome !== 'ok') return undefined;
  const { changes, compacted, last, ...others } = answerOf(operation);
  const isChange = (each: unknown): boolean =>
    Array.isArray(each) &&
    typeof each[0] === 'number' &&
    (ofAll ? each.length === 3 && typeof each[2] === 'string' : each.length === 2);
  const isShort = compacted !== undefined || last !== undefined;
  const isList = Array.isArray(changes) && changes.every(isChange);
  if (!isList || !(isShort || Array.isArray(output)) || Object.keys(others).length > 0)
    return `a ${f} is answered with a list of [REVISION, VALUE${ofAll ? ', KEY' : ''}]`;
  if (!isShort) return undefined;
  if (compacted !== undefined && typeof compacted !== 'number') return '"compacted" is a revision';
  if (complete ? typeof last === 'number' : last === undefined) return undefined;
  return 'a complete watch that is not answered with a list has the revision "last", and no other has';
}
