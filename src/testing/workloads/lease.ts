import { between, pick, type Random } from '../../util/random.js';
import type { LeaseAnswer } from '../../checking/checkers/operations.js';
import { minBy } from '../../util/collections.js';
import { defineWorkload, ttlOption, type ClientWith } from './define.js';
import type { Call, CallContext, Client } from './types.js';

/** Each client holds a few leases at a time, and all watch the recent ones. */
export const lease = defineWorkload({
  name: 'lease',
  spareCalls: 'reads',
  check: 'lease',
  needs: ['grantLease', 'renewLease', 'revokeLease', 'read'],
  options: { ttl: '5s' },
  variations: { ttl: ['3s', '5s'] },
  start(run) {
    const { clients } = run;
    const ttlMs = ttlOption(run);
    const leases: Leases = { ttlMs, count: 0, recent: [], maxRecent: 2 * MOST_HELD * clients };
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
  /** Only those that are answered count, so a holder outlasts an outage, as a real one would try to. */
  renewalsLeft: number;
  revoked?: boolean;
}

const MOST_HELD = 4;
const RENEWALS = { perTtl: 3, most: 12 };

function clientOf(leases: Leases, service: LeaseService, random: Random): Client {
  const { ttlMs, recent } = leases;
  const held = new Set<Held>();
  const renew = (own: Held, now: number): Call =>
    ask('keep-alive', own.id, async (call) => {
      const alive = await service.renewLease(call, own.id, keyOf(own.id));
      own.renewAt = now + ttlMs / RENEWALS.perTtl;
      own.renewalsLeft = alive ? own.renewalsLeft - 1 : 0;
      return alive;
    });
  // etcd's TimeToLive is not linearizable, but a read of the attached key is.
  const observe = (key: string): Call => ({
    f: 'observe',
    key,
    send: async (call) => answer((await service.read(call, key)) !== null),
  });
  return {
    next({ now, readOnly }) {
      if (readOnly) return observe(keyOf(recent.length > 0 ? pick(recent, random) : 0));
      const due = minBy(
        [...held].filter(({ renewAt }) => renewAt <= now),
        ({ renewAt }) => renewAt,
      );
      if (due && due.renewalsLeft > 0) return renew(due, now);
      if (due && !due.revoked && random() < 0.4) {
        due.revoked = true;
        return ask('revoke', due.id, (call) => service.revokeLease(call, due.id, keyOf(due.id)));
      }
      if (due) held.delete(due);
      // A renewal must not bring a revoked lease back. Any other lease is left to expire.
      if (due?.revoked) return renew(due, now);
      if (held.size === MOST_HELD) return observe(keyOf(pick(recent, random)));
      const renewAt = now + ttlMs / RENEWALS.perTtl;
      // One is kept for as long as it lives, like the lease of a session.
      const hasSession = [...held].some((each) => each.renewalsLeft === Infinity);
      const renewalsLeft = hasSession ? between(0, RENEWALS.most, random) : Infinity;
      return grant(leases, service, (id) => held.add({ id, renewAt, renewalsLeft }));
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
