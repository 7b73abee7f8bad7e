import { between, pick, type Random } from '../../util/random.js';
import type { LeaseAnswer } from '../../checking/checkers/operations.js';
import { minBy } from '../../util/collections.js';
import { withTerms } from '../clients/types.js';
import { defineWorkload, ttlOption, type ClientWith } from './define.js';
import { LONG_TTL, LongHolds } from './long-holds.js';
import type { Call, CallContext, Client } from './types.js';

/** Each client holds a few leases at a time, and all watch the recent ones. */
export const lease = defineWorkload({
  name: 'lease',
  spareCalls: 'reads',
  check: 'lease',
  // A client may first start the lease, and then attach its key.
  checkOptions: { ttlFrom: 'call' },
  needs: ['grantLease', 'renewLease', 'revokeLease', 'read'],
  options: { ttl: '5s', 'long-ttl': LONG_TTL },
  variations: { ttl: ['3s', '5s'] },
  start(run) {
    const { clients } = run;
    const ttlMs = ttlOption(run);
    const leases: Leases = {
      ttlMs,
      count: 0,
      recent: [],
      maxRecent: 2 * MOST_HELD * clients,
      long: new LongHolds(run),
      longKeys: new Set(),
    };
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
  long: LongHolds;
  longKeys: Set<string>;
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
  const { ttlMs, recent, long, longKeys } = leases;
  const held = new Set<Held>();
  const renew = (own: Held, now: number): Call =>
    ask('keep-alive', own.id, async (call) => {
      const alive = await service.renewLease(withTerms(call, ttlMs), own.id, keyOf(own.id));
      own.renewAt = now + ttlMs / RENEWALS.perTtl;
      own.renewalsLeft = alive ? own.renewalsLeft - 1 : 0;
      return alive;
    });
  // etcd's TimeToLive is not linearizable, but a read of the attached key is.
  const observe = (key: string): Call => ({
    f: 'observe',
    key,
    async send(call) {
      const told = withTerms(call, longKeys.has(key) ? long.ttlMs : ttlMs);
      return answer((await service.read(told, key)) !== null);
    },
  });
  const takeLong = long.taker();
  const longRead = long.reader(random);
  const observeAny = (): Call => {
    const target = longRead() ?? { key: keyOf(recent.length > 0 ? pick(recent, random) : 0) };
    return { ...observe(target.key), ...target };
  };
  const grantForLong = (taken: (key: string) => void): Call => {
    const id = ++leases.count;
    longKeys.add(keyOf(id));
    return grant(service, id, long.ttlMs, () => taken(keyOf(id)));
  };
  return {
    next({ now, readOnly }) {
      if (readOnly) return observeAny();
      const due = minBy(
        [...held].filter(({ renewAt }) => renewAt <= now),
        ({ renewAt }) => renewAt,
      );
      if (due && due.renewalsLeft > 0) return renew(due, now);
      if (due && !due.revoked && random() < 0.4) {
        due.revoked = true;
        return ask('revoke', due.id, (call) =>
          service.revokeLease(withTerms(call, ttlMs), due.id, keyOf(due.id)),
        );
      }
      if (due) held.delete(due);
      // A renewal must not bring a revoked lease back. Any other lease is left to expire.
      if (due?.revoked) return renew(due, now);
      const taken = takeLong(now);
      if (taken) return grantForLong(taken);
      if (held.size === MOST_HELD) return observeAny();
      const renewAt = now + ttlMs / RENEWALS.perTtl;
      // One is kept for as long as it lives, like the lease of a session.
      const hasSession = [...held].some((each) => each.renewalsLeft === Infinity);
      const renewalsLeft = hasSession ? between(0, RENEWALS.most, random) : Infinity;
      const id = ++leases.count;
      return grant(service, id, ttlMs, () => {
        if (recent.push(id) > leases.maxRecent) recent.shift();
        held.add({ id, renewAt, renewalsLeft });
      });
    },
    finalRead: observe,
  };
}

/** A lease is used only once its key is attached: without that it could be alive and look gone. */
function grant(service: LeaseService, id: number, ttlMs: number, onGranted: () => void): Call {
  const send: Call['send'] = async (call) => {
    await service.grantLease(withTerms(call, ttlMs), id, ttlMs / 1000, keyOf(id));
    onGranted();
  };
  return { f: 'grant', key: keyOf(id), value: ttlMs, send };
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
