import { randomUUID } from 'node:crypto';
import { between, type Random } from '../../util/random.js';
import type { HolderId } from '../clients/operations.js';
import { withTerms } from '../clients/types.js';
import { defineWorkload, ttlOption, wantsStaleReads, type ClientWith } from './define.js';
import { LONG_TTL, LongHolds } from './long-holds.js';
import type { Call, Client } from './types.js';
import { WriteGate, type Progress } from './write-gate.js';

const MAX_HOLD_MS = 400;
const RETRY_MS = 1000;
/** Holders that keep a lock for up to two TTLs, so that it may expire under them. */
const SHARE_OF_SLOW_HOLDERS = 0.06;
/** Acquires of a lock that was last seen held, which are there to be refused. */
const SHARE_OF_CONTENDED = 0.1;
/** Those among them that ask for a lock with the long TTL. */
const SHARE_OF_LONG = 0.25;

/** Clients contend for a few named locks, each of which expires, and may come with a fencing token. */
export const lock = defineWorkload({
  name: 'lock',
  spareCalls: 'reads',
  check: 'lock',
  // A client may first start a lease or a session, and then take the lock with it.
  checkOptions: { ttlFrom: 'call' },
  needs: ['acquire', 'release', 'holder'],
  stale: 'staleHolder',
  options: { ttl: '5s', 'long-ttl': LONG_TTL, reads: 'linearizable' },
  start(run) {
    const locks: Locks = {
      ttlMs: ttlOption(run),
      stale: wantsStaleReads(run),
      count: run.clients,
      replicas: run.replicas,
      progress: { acknowledged: 0 },
      long: new LongHolds(run),
      longCount: 0,
    };
    return ({ id, random }, service) =>
      clientOf(locks, new WriteGate(id, locks.progress), service, random);
  },
});

type LockService = ClientWith<'acquire' | 'release' | 'holder'>;

interface Locks {
  ttlMs: number;
  stale: boolean;
  count: number;
  replicas: number;
  progress: Progress;
  long: LongHolds;
  longCount: number;
}

interface Held {
  key: string;
  id: HolderId;
  releaseAt: number;
  tried?: boolean;
}

const LONG_KEY = 'long-lock-';

function clientOf(locks: Locks, gate: WriteGate, service: LockService, random: Random): Client {
  const { long } = locks;
  const isLong = (key: string): boolean => key.startsWith(LONG_KEY);
  const ttlOf = (key: string): number => (isLong(key) ? long.ttlMs : locks.ttlMs);
  const takeLong = long.taker();
  const longRead = long.reader(random);
  let held: Held[] = [];
  let seenFree: string | undefined;
  const read = (key: string, mayBeStale: boolean): Call => ({
    f: 'read',
    key,
    async send(call) {
      const holder = (mayBeStale && service.staleHolder) || service.holder;
      const id = await holder(withTerms(call, ttlOf(key)), key);
      if (id === null && !isLong(key)) seenFree = key;
      return id;
    },
  });
  const acquire = (key: string, onAcquired?: (id: HolderId) => void): Call => ({
    f: 'acquire',
    key,
    value: ttlOf(key),
    async send(call) {
      const owner = `owner-${randomUUID().slice(-12)}`;
      const ttlMs = ttlOf(key);
      const answer = await service.acquire(withTerms(call, ttlMs, owner), key, ttlMs / 1000);
      gate.answered(answer !== null);
      if (answer === null) throw call.failure('the lock is held');
      const id = answer === true ? owner : answer;
      onAcquired?.(id);
      return id;
    },
  });
  const acquireBriefly = (key: string, now: number): Call =>
    acquire(key, (id) => {
      const slow = random() < SHARE_OF_SLOW_HOLDERS;
      held.push({ key, id, releaseAt: now + random() * (slow ? 2 * locks.ttlMs : MAX_HOLD_MS) });
    });
  const acquireForLong = (taken: (key: string) => void): Call => {
    const key = `${LONG_KEY}${++locks.longCount}`;
    return acquire(key, () => taken(key));
  };
  // Tried until it is answered, and after a failure on any replica, so that no lock is stuck.
  const release = (own: Held, now: number): Call => ({
    f: 'release',
    key: own.key,
    value: own.id,
    replica: own.tried ? between(1, locks.replicas, random) : undefined,
    async send(call) {
      Object.assign(own, { tried: true, releaseAt: now + RETRY_MS });
      const released = await service.release(withTerms(call, locks.ttlMs), own.key, own.id);
      held = held.filter((each) => each !== own);
      return released;
    },
  });
  return {
    next({ now, readOnly }) {
      const due = held.find(({ releaseAt }) => releaseAt <= now);
      if (due) return release(due, now);
      const taken = readOnly ? undefined : takeLong(now);
      if (taken) return acquireForLong(taken);
      const key = `lock-${between(1, locks.count, random)}`;
      const free = seenFree;
      seenFree = undefined;
      const wanted = free !== undefined || random() < SHARE_OF_CONTENDED;
      if (!gate.admits(now, !readOnly && wanted)) {
        const target = longRead() ?? { key };
        return { ...read(target.key, locks.stale), ...target };
      }
      const contended = free === undefined && random() < SHARE_OF_LONG && long.pick(random);
      return contended ? acquire(contended) : acquireBriefly(free ?? key, now);
    },
    finalRead: (key) => read(key, false),
  };
}
