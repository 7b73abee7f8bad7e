import type { KeyChange, MicroOperation, WatchEnd } from '../operations.js';
import type { ClientCall, ClientTarget } from './types.js';

type Operation<Connection, Value, Result> = (
  call: ClientCall<Value, Connection>,
) => Result | Promise<Result>;

/** What a client module may export. docs/clients.md says what each operation does. */
export interface ClientModule<Connection = unknown> {
  open?: (target: ClientTarget) => Connection | Promise<Connection>;
  close?: (connection: Connection) => unknown;

  read?: Operation<Connection, null, string | Uint8Array | null>;
  staleRead?: ClientModule<Connection>['read'];
  write?: Operation<Connection, string, unknown>;
  cas?: Operation<Connection, [expected: string, next: string], boolean>;

  add?: Operation<Connection, number, unknown>;
  elements?: Operation<Connection, null, Iterable<number | string>>;
  staleElements?: ClientModule<Connection>['elements'];

  txn?: Operation<Connection, MicroOperation[], MicroOperation[]>;
  staleTxn?: ClientModule<Connection>['txn'];

  acquire?: Operation<Connection, number, number | null>;
  release?: Operation<Connection, number, boolean>;
  holder?: Operation<Connection, null, number | null>;
  staleHolder?: ClientModule<Connection>['holder'];

  grantLease?: Operation<Connection, { id: number; ttl: number }, unknown>;
  renewLease?: Operation<Connection, number, boolean>;
  revokeLease?: Operation<Connection, number, boolean>;

  writeWithRevision?: Operation<Connection, string, number>;
  revisionOf?: Operation<Connection, null, number>;
  watch?: Operation<Connection, { after: number } & WatchEnd, KeyChange[]>;
}
