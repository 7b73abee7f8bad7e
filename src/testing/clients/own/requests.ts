import type { Json } from '../../../checking/history/types.js';
import type { OperationName, Operations } from '../operations.js';
import * as shapes from './answers.js';

/** What a client of the user's can supply: everything but AllocDB's own commands. */
export type OwnOperation = Exclude<OperationName, 'submitCommand' | 'readResource'>;

export type Arguments<Name extends OwnOperation> =
  Parameters<Operations[Name]> extends [unknown, ...infer Rest] ? Rest : never;
export type Result<Name extends OwnOperation> = Awaited<ReturnType<Operations[Name]>>;

interface Entry<Name extends OwnOperation> {
  request: (...args: Arguments<Name>) => [key: string, value: Json];
  answer: shapes.Shape<Result<Name> extends void ? null : Result<Name>>;
  /** A value with which to ask a program whether it has the operation. */
  probe: Json;
}

const keyOnly = (key: string): [string, Json] => [key, null];
const keyAndValue = (key: string, value: Json): [string, Json] => [key, value];
/** Far above the ids of a run's leases. */
export const PROBE_LEASE = 2 ** 30;

const read: Entry<'read'> = { request: keyOnly, answer: shapes.textOrNull, probe: null };
const elements: Entry<'elements'> = { request: keyOnly, answer: shapes.integers, probe: null };
const holder: Entry<'holder'> = { request: keyOnly, answer: shapes.holderOrNull, probe: null };
const txn: Entry<'txn'> = {
  request: (steps) => ['', [...steps]],
  answer: shapes.steps,
  probe: [['r', 'probe-txn', null]],
};
const askLease: Entry<'renewLease'> = {
  request: (id, key) => [key, id],
  answer: shapes.boolean,
  probe: PROBE_LEASE,
};

/** How each operation is put as a key and a value, and what its answer must be. */
export const REQUESTS: { [Name in OwnOperation]: Entry<Name> } = {
  read,
  staleRead: read,
  write: { request: keyAndValue, answer: shapes.acknowledgement, probe: '1' },
  cas: {
    request: (key, expected, next) => [key, [expected, next]],
    answer: shapes.boolean,
    probe: ['1', '2'],
  },
  add: { request: keyAndValue, answer: shapes.acknowledgement, probe: 1 },
  elements,
  staleElements: elements,
  txn,
  staleTxn: txn,
  acquire: { request: keyAndValue, answer: shapes.acquired, probe: 1 },
  release: { request: keyAndValue, answer: shapes.boolean, probe: 1 },
  holder,
  staleHolder: holder,
  grantLease: {
    request: (id, ttl, key) => [key, { id, ttl }],
    answer: shapes.acknowledgement,
    probe: { id: PROBE_LEASE, ttl: 1 },
  },
  renewLease: askLease,
  revokeLease: askLease,
  writeWithRevision: { request: keyAndValue, answer: shapes.integer, probe: '1' },
  revisionOf: { request: keyOnly, answer: shapes.integer, probe: null },
  watch: {
    request: (key, after, end) => [key, { after, ...end }],
    answer: shapes.changes,
    probe: { after: 0, forMs: 1 },
  },
};

export const OWN_OPERATIONS = Object.keys(REQUESTS) as OwnOperation[];

export function isOwnOperation(name: string): name is OwnOperation {
  return Object.hasOwn(REQUESTS, name);
}
