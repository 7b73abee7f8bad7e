import { withItem } from '../../../util/collections.js';
import { reserveHeap } from '../../../util/heap.js';
import type { Json, Operation } from '../../history/types.js';
import { refuseOperation } from '../describe.js';
import type { DataType } from './anomalies.js';
import { identityOf, isRead, isSame, keyOf, microOperationsOf } from './micro-operations.js';
import type { Accesses, Identity, Key, Read, Transaction, Version } from './types.js';
import { showKey, showValue } from './words.js';

/** A key, and what the latest transaction to touch it has done to it so far. */
interface Cursor {
  key: Key;
  transaction: Transaction;
  write: Version | undefined;
  read: Read | undefined;
}

/** For a transaction or a micro-operation. A key takes twice this. */
const ITEM_BYTES = 300;
/** Shared by the lists that are still empty, as most stay so. */
const NONE: never[] = [];

/** Sorts the reads and writes of a history by key. Only acknowledged transactions' reads count. */
export function collectAccesses(operations: readonly Operation[], type: DataType): Accesses {
  const accesses: Accesses = { transactions: [], keys: [], versions: [] };
  const cursors = new Map<Identity, Cursor>();
  for (const operation of operations) {
    const committed = operation.outcome === 'ok';
    const id = accesses.transactions.length;
    const transaction: Transaction = { id, operation, committed, witness: undefined };
    accesses.transactions.push(transaction);
    reserveHeap(ITEM_BYTES);
    for (const step of microOperationsOf(operation, type)) {
      const name = keyOf(operation, step);
      const identity = identityOf(name);
      let cursor = cursors.get(identity);
      reserveHeap(cursor ? ITEM_BYTES : 3 * ITEM_BYTES);
      if (!cursor) {
        cursor = {
          key: addKey(accesses, name, type.initial),
          transaction,
          write: undefined,
          read: undefined,
        };
        cursors.set(identity, cursor);
      } else if (cursor.transaction !== transaction) {
        cursor.transaction = transaction;
        cursor.write = cursor.read = undefined;
      }
      if (!isRead(step)) addWrite(accesses, cursor, step[2] ?? null, type);
      else if (committed) addRead(cursor, step[2] ?? null);
    }
  }
  return accesses;
}

function addRead(cursor: Cursor, value: Json): void {
  cursor.read = {
    reader: cursor.transaction,
    value,
    ownBefore: cursor.write,
    ownAfter: undefined,
    earlier: cursor.read,
    precedesWrite: false,
    version: undefined,
  };
  cursor.key.reads = withItem(cursor.key.reads, cursor.read);
}

function addWrite(accesses: Accesses, cursor: Cursor, value: Json, type: DataType): void {
  const { key, transaction, write: previous } = cursor;
  if (isSame(value, type.initial)) {
    const expected = `${showValue(value)} cannot be written, as it stands for an unwritten key`;
    throw refuseOperation(type.model, transaction.operation, expected);
  }
  const version = addVersion(accesses, key, value, transaction);
  version.previous = previous;
  if (previous) previous.next = version;
  else if (cursor.read) cursor.read.precedesWrite = true;
  for (let read = cursor.read; read && !read.ownAfter; read = read.earlier) read.ownAfter = version;
  cursor.write = version;

  // A write that failed had no effect, so a retry may use its value again.
  const identity = identityOf(value);
  const earlierWrite = key.versions.get(identity)?.writer?.operation;
  if (!earlierWrite || earlierWrite.outcome === 'fail') key.versions.set(identity, version);
  else if (transaction.operation.outcome !== 'fail') {
    const repeat = `process ${earlierWrite.process} already wrote ${showValue(value)} to ${showKey(key)}`;
    const expected = `${repeat}, and each value may be written to a key only once`;
    throw refuseOperation(type.model, transaction.operation, expected);
  }
}

function addKey(accesses: Accesses, name: Json, initial: Json): Key {
  // A key and its initial version refer to each other, so the key is completed in a second step.
  const key = { name, versions: new Map(), reads: NONE, unordered: NONE } as unknown as Key;
  key.initial = key.settled = addVersion(accesses, key, initial, undefined);
  accesses.keys.push(key);
  return key;
}

function addVersion(
  { versions }: Accesses,
  key: Key,
  value: Json,
  writer: Transaction | undefined,
): Version {
  const version: Version = {
    id: versions.length,
    key,
    value,
    writer,
    previous: undefined,
    next: undefined,
    readers: NONE,
    updates: NONE,
    successors: NONE,
    position: -1,
  };
  versions.push(version);
  return version;
}
