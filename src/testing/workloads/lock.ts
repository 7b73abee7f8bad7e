import { between } from '../../util/random.js';
import { defineWorkload, ttlOption, wantsStaleReads } from './define.js';
import type { Call } from './types.js';
import { WriteGate } from './write-gate.js';

const MAX_HOLD_MS = 400;
const RETRY_MS = 1000;
/** Holders that keep a lock for up to two TTLs, so that it may expire under them. */
const SHARE_OF_SLOW_HOLDERS = 0.06;
/** Acquires of a lock that was last seen held, which are there to be refused. */
const SHARE_OF_CONTENDED = 0.1;

interface Held {
  key: string;
  token: number;
  releaseAt: number;
  tried?: boolean;
}

/** Clients contend for a few named locks, each of which expires, and comes with a fencing token. */
export const lock = defineWorkload({
  name: 'lock',
  spareCalls: 'reads',
  check: 'lock',
  needs: ['acquire', 'release', 'holder'],
  stale: 'staleHolder',
  options: { ttl: '5s', reads: 'linearizable' },
  start(run) {
    const ttlMs = ttlOption(run);
    const stale = wantsStaleReads(run);
    const locks = run.clients;
    const progress = { acknowledged: 0 };
    return ({ id, random }, service) => {
      const gate = new WriteGate(id, progress);
      let held: Held[] = [];
      let seenFree: string | undefined;
      const read = (key: string, mayBeStale: boolean): Call => ({
        f: 'read',
        key,
        async send(call) {
          const token = await ((mayBeStale && service.staleHolder) || service.holder)(call, key);
          if (token === null) seenFree = key;
          return token;
        },
      });
      const acquire = (key: string, now: number): Call => ({
        f: 'acquire',
        key,
        value: ttlMs,
        async send(call) {
          const token = await service.acquire(call, key, ttlMs / 1000);
          gate.answered(token !== null);
          if (token === null) throw call.failure('the lock is held');
          const slow = random() < SHARE_OF_SLOW_HOLDERS;
          const holdMs = random() * (slow ? 2 * ttlMs : MAX_HOLD_MS);
          held.push({ key, token, releaseAt: now + holdMs });
          return token;
        },
      });
      // Tried until it is answered, and after a failure on any replica, so that no lock is stuck.
      const release = (own: Held, now: number): Call => ({
        f: 'release',
        key: own.key,
        value: own.token,
        replica: own.tried ? between(1, run.replicas, random) : undefined,
        async send(call) {
          Object.assign(own, { tried: true, releaseAt: now + RETRY_MS });
          const released = await service.release(call, own.key, own.token);
          held = held.filter((each) => each !== own);
          return released;
        },
      });
      return {
        next({ now, readOnly }) {
          const due = held.find(({ releaseAt }) => releaseAt <= now);
          if (due) return release(due, now);
          const key = `lock-${between(1, locks, random)}`;
          const free = seenFree;
          seenFree = undefined;
          const wanted = free !== undefined || random() < SHARE_OF_CONTENDED;
          return gate.admits(now, !readOnly && wanted)
            ? acquire(free ?? key, now)
            : read(key, stale);
        },
        finalRead: (key) => read(key, false),
      };
    };
  },
});
