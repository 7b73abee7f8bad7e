import { TestbedError } from '../host/errors.js';
import { parseDuration } from '../host/quantities.js';
import { pick, type Random } from '../host/random.js';
import type { LeaseAnswer } from '../checkers/operations.js';
import { etcd } from '../clients/etcd.js';
import type { Call, CallContext, Client, Workload } from './types.js';

/** Each client holds one etcd lease after another, and all watch the recent ones. */
export const lease: Workload = {
  name: 'lease',
  check: 'lease',
  protocols: ['etcd'],
  options: { ttl: '5s' },
  start({ clients, options: { ttl = '' } }) {
    const ttlMs = parseDuration(ttl, 'ttl');
    if (ttlMs % 1000 !== 0 || ttlMs < 1000 || ttlMs > 3_600_000) {
      const hint = 'Give whole seconds, from 1s to 1h.';
      throw new TestbedError('input', `"${ttl}" is not a TTL that this workload takes.`, hint);
    }
    const leases: Leases = { ttlMs, count: 0, recent: [], maxRecent: 4 * clients };
    return ({ random }) => clientOf(leases, random);
  },
};

interface Leases {
  ttlMs: number;
  count: number;
  /** Enough that one which was let go is still watched when it expires, and after. */
  recent: number[];
  maxRecent: number;
}

interface Held {
  id: number;
  renewAt: number;
  letGoAt: number;
  revoked?: boolean;
}

function clientOf(leases: Leases, random: Random): Client {
  const { ttlMs, recent } = leases;
  let held: Held | undefined;
  return {
    next({ now }) {
      if (held && now >= held.letGoAt) {
        const { id, revoked } = held;
        if (!revoked && random() < 0.4) {
          held.revoked = true;
          return ask('revoke', id, (call) => etcd.revoke(call, id));
        }
        held = undefined;
        // A renewal must not bring a revoked lease back. Any other lease is left to expire.
        if (revoked) return renew(id);
      }
      if (held === undefined) {
        const times = { renewAt: now + ttlMs / 4, letGoAt: now + 2 * ttlMs * random() };
        return grant(leases, (id) => (held = { id, ...times }));
      }
      if (now < held.renewAt) return observe(keyOf(pick(recent, random)));
      held.renewAt = now + ttlMs / 4;
      return renew(held.id);
    },
    finalRead: observe,
  };
}

/** A lease is used only once its key is attached: without that it could be alive and look gone. */
function grant(leases: Leases, onGranted: (id: number) => void): Call {
  const id = ++leases.count;
  const send: Call['send'] = async (call) => {
    await etcd.grant(call, id, leases.ttlMs / 1000);
    // The lease exists by now, so no refusal of the second request makes the call a `fail`.
    await etcd.put({ ...call, failure: (reason) => new Error(reason) }, keyOf(id), 'held', id);
    if (leases.recent.push(id) > leases.maxRecent) leases.recent.shift();
    onGranted(id);
  };
  return { f: 'grant', key: keyOf(id), value: leases.ttlMs, send };
}

function renew(id: number): Call {
  return ask('keep-alive', id, (call) => etcd.renew(call, id));
}

/** etcd's TimeToLive is not linearizable, but a read of the attached key is. */
function observe(key: string): Call {
  return { f: 'observe', key, send: async (call) => answer((await etcd.get(call, key)) !== null) };
}

function ask(f: string, id: number, isAlive: (call: CallContext) => Promise<boolean>): Call {
  return { f, key: keyOf(id), send: async (call) => answer(await isAlive(call)) };
}

function answer(alive: boolean): LeaseAnswer {
  return alive ? 'alive' : 'gone';
}

function keyOf(id: number): string {
  return `lease-${id}`;
}
