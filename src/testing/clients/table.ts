import { allocDbClient } from './allocdb.js';
import { dqliteClient } from './dqlite.js';
import { etcdClient } from './etcd.js';
import type { ClientFactory, OperationName } from './operations.js';

/** The built-in clients, by a profile's `protocol`. Which workloads each can run follows from this. */
const CLIENTS = {
  etcd: etcdClient,
  dqlite: dqliteClient,
  allocdb: allocDbClient,
} as const satisfies Record<string, ClientFactory>;

export function clientFor(protocol: string | undefined): ClientFactory | undefined {
  return Object.entries(CLIENTS).find(([name]) => name === protocol)?.[1];
}

/** Whether the replica that gets a stale read answers it from its own state. dqlite passes it to the leader. */
export function readsLocally(protocol: string | undefined): boolean {
  return protocol === 'etcd';
}

/** Those of `needs` that the protocol's client lacks. */
export function missingOperations(
  protocol: string | undefined,
  needs: readonly OperationName[],
): OperationName[] {
  const client = clientFor(protocol)?.({ replicas: 1 });
  return needs.filter((name) => client?.[name] === undefined);
}

/** The protocols whose clients have all of these operations. */
export function protocolsWith(needs: readonly OperationName[]): string[] {
  return Object.keys(CLIENTS).filter((name) => missingOperations(name, needs).length === 0);
}
