import type { CommandAnswer, ResourceView } from '../checkers/operations.js';
import type { Command } from './allocdb-codec.js';
import type { CallContext } from './types.js';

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

  /** Grants the lease `id`, and attaches `key` to it. The TTL is in seconds. */
  grantLease: (call: CallContext, id: number, ttl: number, key: string) => Promise<void>;
  /** Whether the lease was there to renew. */
  renewLease: (call: CallContext, id: number) => Promise<boolean>;
  /** Whether the lease was there to revoke. */
  revokeLease: (call: CallContext, id: number) => Promise<boolean>;

  submitCommand: (call: CallContext, command: Command) => Promise<CommandAnswer>;
  readResource: (call: CallContext, resource: number) => Promise<ResourceView>;
}

export type OperationName = keyof Operations;

/** The operations that one service has. */
export type ServiceClient = Partial<Operations>;

/** Called once for each of a run's clients. It connects to nothing until an operation is called. */
export type ClientFactory = (cluster: { replicas: number }) => ServiceClient;
