import { decode, encode, post } from './etcd-gateway.js';
import type { ClientFactory } from './operations.js';
import type { CallContext } from './types.js';

const NO_LEASE = 'etcdserver: requested lease not found';

export const etcdClient: ClientFactory = () => ({
  read: (call, key) => read(call, key, false),
  staleRead: (call, key) => read(call, key, true),

  async write(call, key, value) {
    await post(call, 'kv/put', { key: encode(key), value: encode(value) });
  },

  async cas(call, key, expected, next) {
    const { succeeded = false } = await post(call, 'kv/txn', {
      compare: [{ key: encode(key), target: 'VALUE', result: 'EQUAL', value: encode(expected) }],
      success: [{ requestPut: { key: encode(key), value: encode(next) } }],
    });
    return succeeded;
  },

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

async function read(call: CallContext, key: string, serializable: boolean): Promise<string | null> {
  const { kvs } = await post(call, 'kv/range', { key: encode(key), serializable }, !serializable);
  return kvs?.[0] ? decode(kvs[0].value) : null;
}
