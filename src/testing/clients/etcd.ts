import { messageOf } from '../../util/errors.js';
import { decode, encode, post, type KeyValue } from './etcd-gateway.js';
import { watch, watchAll } from './etcd-watch.js';
import { listOperations } from './lists.js';
import type { ClientFactory, MicroOperation } from './operations.js';
import type { CallContext } from './types.js';

const NO_LEASE = 'etcdserver: requested lease not found';

export const etcdClient: ClientFactory = () => ({
  read: (call, key) => read(call, key, false),
  staleRead: (call, key) => read(call, key, true),

  async write(call, key, value) {
    await post(call, 'kv/put', { key: encode(key), value: encode(value) });
  },

  async delete(call, key) {
    const { deleted, header } = await post(call, 'kv/deleterange', { key: encode(key) });
    return Number(deleted) > 0 && Number(header?.revision);
  },

  async cas(call, key, expected, next) {
    const { succeeded = false } = await post(call, 'kv/txn', {
      compare: [{ key: encode(key), target: 'VALUE', result: 'EQUAL', value: encode(expected) }],
      success: [{ requestPut: { key: encode(key), value: encode(next) } }],
    });
    return succeeded;
  },

  ...listOperations(transact),

  /** A lock is a key with a lease, and its token is the revision that created the key. */
  async acquire(call, key, ttl) {
    const { ID } = await post(call, 'lease/grant', { TTL: ttl }).catch((error: unknown) => {
      // A lease with no key locks nothing.
      throw call.failure(messageOf(error));
    });
    const { succeeded, header } = await post(call, 'kv/txn', {
      compare: [createdAt(key, 0)],
      success: [{ requestPut: { key: encode(key), value: encode('held'), lease: ID } }],
    });
    return succeeded ? Number(header?.revision) : null;
  },

  async release(call, key, token) {
    const { succeeded = false } = await post(call, 'kv/txn', {
      compare: [createdAt(key, Number(token))],
      success: [{ requestDeleteRange: { key: encode(key) } }],
    });
    return succeeded;
  },

  holder: (call, key) => holder(call, key, false),
  staleHolder: (call, key) => holder(call, key, true),

  async writeWithRevision(call, key, value) {
    const { header } = await post(call, 'kv/put', { key: encode(key), value: encode(value) });
    return Number(header?.revision);
  },

  revisionOf: async (call, key) => Number((await get(call, key, false))?.mod_revision ?? 0),
  watch,
  watchAll,

  async grantLease(call, id, ttl, key) {
    await post(call, 'lease/grant', { ID: id, TTL: ttl });
    // The lease exists by now, so no refusal of the second request makes the call a `fail`.
    const granted = { ...call, failure: (reason: string) => new Error(reason) };
    await post(granted, 'kv/put', { key: encode(key), value: encode('held'), lease: id });
  },

  async renewLease(call, id) {
    return Number((await post(call, 'lease/keepalive', { ID: id }, false)).TTL) > 0;
  },

  async revokeLease(call, id) {
    try {
      await post(call, 'lease/revoke', { ID: id });
      return true;
    } catch (error) {
      if (error instanceof Error && error.message === NO_LEASE) return false;
      throw error;
    }
  },
});

async function get(
  call: CallContext,
  key: string,
  serializable: boolean,
): Promise<KeyValue | undefined> {
  const { kvs } = await post(call, 'kv/range', { key: encode(key), serializable }, !serializable);
  return kvs?.[0];
}

async function read(call: CallContext, key: string, serializable: boolean): Promise<string | null> {
  const found = await get(call, key, serializable);
  return found ? decode(found.value) : null;
}

async function holder(
  call: CallContext,
  key: string,
  serializable: boolean,
): Promise<number | null> {
  const found = await get(call, key, serializable);
  return found ? Number(found.create_revision) : null;
}

/** A key that does not exist was created at 0. */
function createdAt(key: string, revision: number): object {
  return { key: encode(key), target: 'CREATE', result: 'EQUAL', create_revision: revision };
}

/**
 * One etcd transaction, with no comparison and so no conflict. A list is the keys under its prefix,
 * in the order of the revisions that made them, and within one revision in the order of the puts.
 */
async function transact(
  call: CallContext,
  steps: readonly MicroOperation[],
  serializable: boolean,
): Promise<MicroOperation[]> {
  const success = steps.map(([f, key, element], index) =>
    f === 'append'
      ? { requestPut: { key: encode(`${key}/${element}`), value: encode(String(index)) } }
      : { requestRange: { key: encode(`${key}/`), range_end: encode(`${key}0`), serializable } },
  );
  const local = serializable && steps.every(([f]) => f === 'r');
  const { responses = [] } = await post(call, 'kv/txn', { success }, !local);
  return steps.map((step, index) => {
    const [f, key] = step;
    if (f === 'append') return step;
    const range = responses[index]?.response_range;
    if (range === undefined) throw new Error("etcd's answer lacks a read of the transaction");
    const sorted = (range.kvs ?? []).toSorted(
      (a, b) =>
        Number(a.mod_revision) - Number(b.mod_revision) ||
        Number(decode(a.value)) - Number(decode(b.value)),
    );
    return [f, key, sorted.map((each) => Number(decode(each.key).slice(key.length + 1)))];
  });
}
