import type { Json } from '../../checking/history/types.js';
import type { OperationName, ServiceClient } from '../clients/operations.js';
import { withTerms } from '../clients/types.js';
import type { CallContext, Client } from './types.js';

type Send = (call: CallContext, key: string) => Promise<Json | void>;

/** How the keys of one kind of state are read from a single replica, and how a new one is written. */
interface KeyKind {
  /** The operation by which a workload is known to have such keys. */
  writtenBy: OperationName;
  staleRead: OperationName;
  reader: (service: ServiceClient, ttlMs: number) => Send | undefined;
  writer: (service: ServiceClient) => Send;
}

/** The TTL of a marker that is a lock or a lease. */
const MARKER_TTL_MS = 60_000;
/** Above the ids of a run's leases, and of the one that probes a program. */
let markerLease = 2 ** 30 + 1;

const KINDS: readonly KeyKind[] = [
  {
    writtenBy: 'write',
    staleRead: 'staleRead',
    reader: ({ staleRead }) => staleRead,
    writer: (service) => async (call, key) => service.write?.(call, key, '1'),
  },
  {
    writtenBy: 'writeWithRevision',
    staleRead: 'staleRead',
    reader: ({ staleRead }) => staleRead,
    writer: (service) => async (call, key) => service.writeWithRevision?.(call, key, '1'),
  },
  {
    writtenBy: 'add',
    staleRead: 'staleElements',
    reader: ({ staleElements }) =>
      staleElements &&
      (async (call, key) => (await staleElements(call, key)).toSorted((a, b) => a - b)),
    writer: (service) => async (call, key) => service.add?.(call, key, 1),
  },
  {
    writtenBy: 'txn',
    staleRead: 'staleTxn',
    reader: ({ staleTxn }) =>
      staleTxn && (async (call, key) => (await staleTxn(call, [['r', key, null]]))[0]?.[2]),
    writer: (service) => async (call, key) => service.txn?.(call, [['append', key, 1]]),
  },
  {
    writtenBy: 'acquire',
    staleRead: 'staleHolder',
    reader: ({ staleHolder }, ttlMs) =>
      staleHolder && ((call, key) => staleHolder(withTerms(call, ttlMs), key)),
    writer: (service) => async (call, key) => {
      const terms = withTerms(call, MARKER_TTL_MS, `owner-${key}`);
      if ((await service.acquire?.(terms, key, MARKER_TTL_MS / 1000)) === null)
        throw call.failure('the lock is held');
    },
  },
  {
    writtenBy: 'grantLease',
    staleRead: 'staleRead',
    reader: ({ staleRead }, ttlMs) =>
      staleRead && ((call, key) => staleRead(withTerms(call, ttlMs), key)),
    writer: (service) => async (call, key) =>
      service.grantLease?.(
        withTerms(call, MARKER_TTL_MS),
        markerLease++,
        MARKER_TTL_MS / 1000,
        key,
      ),
  },
];

function kindFor(needs: readonly OperationName[]): KeyKind | undefined {
  return KINDS.find(({ writtenBy }) => needs.includes(writtenBy));
}

/** The operation with which the replicas are compared after a workload that has these needs. */
export function staleReadFor(needs: readonly OperationName[]): OperationName | undefined {
  return kindFor(needs)?.staleRead;
}

/** The calls with which a run compares the replicas, for a built-in workload that has these needs. */
export function probeCalls(
  needs: readonly OperationName[],
  service: ServiceClient,
  { ttlMs, readsLocally }: { ttlMs: number; readsLocally: boolean },
): Pick<Client, 'staleRead' | 'writeMarker'> {
  const kind = kindFor(needs);
  if (kind === undefined) return {};
  const read = readsLocally ? kind.reader(service, ttlMs) : undefined;
  const write = kind.writer(service);
  return {
    staleRead: read && ((key) => ({ f: 'read', key, send: (call) => read(call, key) })),
    writeMarker: (key) => ({ f: 'write', key, send: (call) => write(call, key) }),
  };
}
