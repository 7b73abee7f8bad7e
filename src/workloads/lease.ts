import { pick, type Random } from '../host/random.js';
import type { LeaseAnswer } from '../checkers/operations.js';
import { defineWorkload, ttlOption, type ClientWith } from './define.js';
import type { Call, CallContext, Client } from './types.js';

/** Each client holds one lease after another, and all watch the recent ones. */
export const lease = defineWorkload({
  name: 'lease',
  spareCalls: 'reads',
  check: 'lease',
  needs: ['grantLease', 'renewLease', 'revokeLease', 'read'],
  options: { ttl: '5s' },
  start(run) {
    const [{ clients }, ttlMs] = [run, ttlOption(run)];
    const leases: Leases = { ttlMs, count: 0, recent: [], maxRecent: 4 * clients };
    return ({ random }, service) => clientOf(leases, service, random);
  },
});

type LeaseService = ClientWith<'grantLease' | 'renewLease' | 'revokeLease' | 'read'>;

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

function clientOf(leases: Leases, service: LeaseService, random: Random): Client {
  const { ttlMs, recent } = leases;
  let held: Held | undefined;
  const renew = (id: number): Call =>
    ask('keep-alive', id, (call) => service.renewLease(call, id, keyOf(id)));
  // etcd's TimeToLive is not linearizable, but a read of the attached key is.
  const observe = (key: string): Call => ({
    f: 'observe',
    key,
    send: async (call) => answer((await service.read(call, key)) !== null),
  });
  return {
    next({ now, readOnly }) {
      if (readOnly) return observe(keyOf(recent.length > 0 ? pick(recent, random) : 0));
      if (held && now >= held.letGoAt) {
        const { id, revoked } = held;
        if (!revoked && random() < 0.4) {
          held.revoked = true;
          return ask('revoke', id, (call) => service.revokeLease(call, id, keyOf(id)));
        }
        held = undefined;
        // A renewal must not bring a revoked lease back. Any other lease is left to expire.
        if (revoked) return renew(id);
      }
      if (held === undefined) {
        const times = { renewAt: now + ttlMs / 4, letGoAt: now + 2 * ttlMs * random() };
        return grant(leases, service, (id) => (held = { id, ...times }));
      }
      if (now < held.renewAt) return observe(keyOf(pick(recent, random)));
      held.renewAt = now + ttlMs / 4;
      return renew(held.id);
    },
    finalRead: observe,
  };
}

/** A lease is used only once its key is attached: without that it could be alive and look gone. */
function grant(leases: Leases, service: LeaseService, onGranted: (id: number) => void): Call {
  const id = ++leases.count;
  const send: Call['send'] = async (call) => {
    await service.grantLease(call, id, leases.ttlMs / 1000, keyOf(id));
    if (leases.recent.push(id) > leases.maxRecent) leases.recent.shift();
    onGranted(id);
  };
  return { f: 'grant', key: keyOf(id), value: leases.ttlMs, send };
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
