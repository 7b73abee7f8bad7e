import type { Compacted, HolderId, KeyChange, MicroOperation, WatchEnd } from '../operations.js';
import type { ClientCall, ClientTarget } from './types.js';

type Operation<Connection, Value, Result> = (
  call: ClientCall<Value, Connection>,
) => Result | Promise<Result>;

/** An operation of `lock` or `lease`, which is told the TTL in seconds. */
type Timed<Connection, Value, Result, More = unknown> = (
  call: ClientCall<Value, Connection> & { ttl: number } & More,
) => Result | Promise<Result>;

/**
 * What a client module may export. docs/clients.md says what each operation does. `Holder` is
 * `string` for locks that have no fencing token.
 */
export interface ClientModule<Connection = unknown, Holder extends HolderId = number> {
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

  acquire?: Timed<Connection, number, Holder | boolean | null, { owner: string }>;
  release?: Timed<Connection, Holder, boolean>;
  holder?: Timed<Connection, null, Holder | null>;
  staleHolder?: ClientModule<Connection, Holder>['holder'];

  grantLease?: Timed<Connection, { id: number; ttl: number }, unknown>;
  renewLease?: Timed<Connection, number, boolean>;
  revokeLease?: Timed<Connection, number, boolean>;

  writeWithRevision?: Operation<Connection, string, number>;
  revisionOf?: Operation<Connection, null, number>;
  watch?: Operation<Connection, { after: number } & WatchEnd, KeyChange[] | Compacted>;
}
