import type { CommandAnswer, ResourceView } from '../../checking/checkers/operations.js';
import type { Command } from './allocdb-codec.js';
import type { CallContext } from './types.js';

/** One step of a transaction. A read has null in a request, and the list in the answer. */
export type MicroOperation =
  [f: 'append', key: string, element: number] | [f: 'r', key: string, list: number[] | null];

export type KeyChange = [revision: number, value: string];

/** A change, where null is a deletion. */
export type KeyEvent = [revision: number, value: string | null];

/** The service has discarded changes that a watch asked for. It still has those from this revision on. */
export interface Compacted {
  compacted: number;
}

/** What a lasting watch delivers at once. It ends after `Compacted`. */
export type Delivery = [...KeyEvent, key: string][] | Compacted;

/** The holder of a lock: its fencing token or, where the service has none, a name that no other holder has. */
export type HolderId = number | string;

/** A watch ends after a time, or once it has got the change at this revision. */
export type WatchEnd = { forMs: number } | { revision: number };

/**
 * Everything that a workload can ask of a service. Each operation returns the service's answer. It
 * throws `call.failure(…)` if it certainly had no effect, and any other error if it may have had one.
 * Reads are linearizable, except those named `stale…`, which one replica may answer by itself.
 */
export interface Operations {
  /** Null if the key has no value. */
  read: (call: CallContext, key: string) => Promise<string | null>;
  staleRead: Operations['read'];
  write: (call: CallContext, key: string, value: string) => Promise<void>;
  /** Whether the key held `expected`, and so now holds `next`. */
  cas: (call: CallContext, key: string, expected: string, next: string) => Promise<boolean>;

  /** Runs the steps as one transaction, and returns them with their reads filled in. */
  txn: (call: CallContext, steps: readonly MicroOperation[]) => Promise<MicroOperation[]>;
  staleTxn: Operations['txn'];

  add: (call: CallContext, key: string, element: number) => Promise<void>;
  elements: (call: CallContext, key: string) => Promise<number[]>;
  staleElements: Operations['elements'];

  /** The new holder, or null if the lock is held. True means the call's `owner`. The TTL is in seconds. */
  acquire: (call: CallContext, key: string, ttl: number) => Promise<HolderId | true | null>;
  /** Whether that holder still had the lock. */
  release: (call: CallContext, key: string, holder: HolderId) => Promise<boolean>;
  /** Null if the lock is free. */
  holder: (call: CallContext, key: string) => Promise<HolderId | null>;
  staleHolder: Operations['holder'];

  /** Returns the change's revision. Revisions are positive, and grow over all keys together. */
  writeWithRevision: (call: CallContext, key: string, value: string) => Promise<number>;
  /** That of the key's last change, or 0. */
  revisionOf: (call: CallContext, key: string) => Promise<number>;
  /** The key's changes past the revision `after`, as one new watch delivers them. */
  watch: (
    call: CallContext,
    key: string,
    after: number,
    end: WatchEnd,
  ) => Promise<KeyEvent[] | Compacted>;

  /** Grants the lease `id`, and attaches `key` to it. The TTL is in seconds. */
  grantLease: (call: CallContext, id: number, ttl: number, key: string) => Promise<void>;
  /** Whether the lease was there to renew. */
  renewLease: (call: CallContext, id: number, key: string) => Promise<boolean>;
  /** Whether the lease was there to revoke. */
  revokeLease: (call: CallContext, id: number, key: string) => Promise<boolean>;

  submitCommand: (call: CallContext, command: Command) => Promise<CommandAnswer>;
  readResource: (call: CallContext, resource: number) => Promise<ResourceView>;
}

/** What only built-in clients have. A workload uses each where it is there. */
interface FurtherOperations {
  /** Returns the deletion's revision, or false if the key had no value. */
  delete: (call: CallContext, key: string) => Promise<number | false>;
  /**
   * Opens a watch of all keys with this prefix, past the revision `after`. It outlasts the call, and
   * ends when it breaks or `stop` aborts. Its first delivery is empty, and says that it is open.
   */
  watchAll: (
    call: CallContext,
    prefix: string,
    after: number,
    stop: AbortSignal,
  ) => AsyncGenerator<Delivery>;
}

export type OperationName = keyof Operations;

/** The operations that one service has. */
export type ServiceClient = Partial<Operations & FurtherOperations>;

/** Called once for each of a run's clients. It connects to nothing until an operation is called. */
export type ClientFactory = (cluster: { replicas: number }) => ServiceClient;
