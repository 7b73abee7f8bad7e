import { describe, expect, it } from 'vitest';
import { checkLease } from '../../../src/checking/checkers/lease.js';
import { checkLock } from '../../../src/checking/checkers/lock.js';
import { leaseFits, lockFits, smallLease, smallLock } from './expiry-oracle.js';
import { compare, rare } from './histories.js';

/** Set ORACLE_RUNS for a longer comparison. */
const RUNS = Number(process.env.ORACLE_RUNS ?? 1000);
const LOCK = ['two-holders', 'lost-lock', 'stale-read', 'unexpected-token'];

describe.each([
  ['lease', checkLease, leaseFits, smallLease, ['early-expiry', 'resurrected-lease']],
  ['lock', checkLock, lockFits, (random) => smallLock(random, true), [...LOCK, 'token-went-back']],
  ['lock without tokens', checkLock, lockFits, (random) => smallLock(random, false), LOCK],
])(
  '%s, with TTLs near the latency and many equal times,',
  (_, checker, fits, generate, anomalies) => {
    it.each([{}, { ttlFrom: 'call' }, { clockTolerance: 2 }])(
      'agrees with brute force under %j',
      { timeout: 60 * RUNS },
      async (options) => {
        const seen = await compare({
          runs: RUNS,
          generate,
          check: (operations, budget) => checker(operations, budget, options),
          accepts: (operations) => fits(operations, options),
          inspect: ({ message }) => expect(message).not.toMatch(/NaN|undefined|Infinity/),
        });
        expect(rare(seen, RUNS / 500, ...anomalies)).toEqual([]);
      },
    );
  },
);
