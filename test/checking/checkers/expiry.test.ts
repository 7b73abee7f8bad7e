import { describe, expect, it } from 'vitest';
import { checkLease } from '../../../src/checking/checkers/lease.js';
import { checkLock } from '../../../src/checking/checkers/lock.js';
import { checkHistory, loadChecker } from '../../../src/checking/checkers/models.js';
import { packageFile } from '../../../src/util/locations.js';
import { cli } from '../../support/cli.js';
import { leaseFits, lockFits, smallLease, smallLock } from './expiry-oracle.js';
import { BUDGET, compare, history, rare } from './histories.js';

/** Set ORACLE_RUNS for a longer comparison. */
const RUNS = Number(process.env.ORACLE_RUNS ?? 600);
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
      { timeout: 100 * RUNS },
      async (options) => {
        const seen = await compare({
          runs: RUNS,
          generate,
          check: (operations, budget) => checker(operations, budget, options),
          accepts: (operations) => fits(operations, options),
          inspect: ({ message }) => expect(message).not.toMatch(/NaN|undefined|Infinity/),
        });
        expect(rare(seen, RUNS / 1000, ...anomalies)).toEqual([]);
      },
    );
  },
);

const ok = (f) => (from, to, input, output) => [from, to, f, input, 'ok', output];
const [grant, acquire, release] = ['grant', 'acquire', 'release'].map(ok);
const observe = (from, to, answer) => ok('observe')(from, to, undefined, answer);
const read = (from, to, holder) => ok('read')(from, to, undefined, holder);
const lost = (from, ttl) => [from, from + 1, 'acquire', ttl, 'unknown'];

/** The anomaly, or else the verdict. */
async function outcome(model, rows, options) {
  const { verdict, violations } = await (
    await loadChecker(model, options)
  )(history(...rows), BUDGET);
  return violations[0]?.anomaly ?? verdict;
}

it('counts a TTL from the earliest instant that its grant can have, and names the other way', async () => {
  const path = packageFile('test', 'checking', 'history', 'fixtures', 'lease-short-ttl.jsonl');
  const { verdict, violations } = await checkHistory({ path, model: 'lease' });
  expect([verdict, violations[0].anomaly]).toEqual(['invalid', 'early-expiry']);
  expect(violations[0].message).toMatch(/gone 22 ms after .* before 10.0 ms.* --ttl-from call/);
  expect(violations[0].operations).toHaveLength(3);
  expect((await checkHistory({ path, model: 'lease', ttlFrom: 'call' })).verdict).not.toBe(
    'invalid',
  );
});

it.each([
  [
    'lost-lock',
    'valid',
    [acquire(1, 15, 30, 1), read(10, 12, null), read(16, 17, 1), read(22, 32, null)],
  ],
  // Each expiry delays the next.
  [
    'two-holders',
    'valid',
    [acquire(0, 1, 10, 1), acquire(1, 11, 10, 2), acquire(12, 15, 10, 3), read(16, 17, 3)],
  ],
  // The acquire with the short TTL was sent too late.
  ['lost-lock', 'lost-lock', [lost(0, 100), read(2, 3, 1), lost(4, 5), read(20, 21, null)]],
  // Only one of the two holders can have had the short TTL.
  [
    'lost-lock',
    'lost-lock',
    [lost(0, 100), lost(0, 5), read(2, 3, 1), read(10, 11, 2), read(30, 31, null)],
  ],
  [
    'valid',
    'valid',
    [lost(0, 100), lost(0, 5), read(2, 3, 1), read(10, 11, 2), read(130, 131, null)],
  ],
])('a lock is %s, and %s from the call, in history %#', async (strict, lenient, rows) => {
  expect([await outcome('lock', rows), await outcome('lock', rows, { ttlFrom: 'call' })]).toEqual([
    strict,
    lenient,
  ]);
});

describe('a lock without tokens', () => {
  it.each([
    ['valid', acquire(0, 1, 100, 'z'), release(2, 3, 'z', true), acquire(4, 5, 100, 'a')],
    // The holder that was acknowledged last came first.
    ['valid', acquire(0, 120, 100, 'a'), acquire(105, 110, 100, 'b'), read(130, 131, 'b')],
    ['two-holders', acquire(0, 1, 100, 'a'), acquire(50, 51, 100, 'b')],
    ['lost-lock', acquire(0, 1, 100, 'a'), read(2, 3, null), read(4, 5, 'a')],
    ['stale-read', acquire(0, 1, 100, 'a'), acquire(200, 201, 100, 'b'), read(202, 203, 'a')],
    ['unexpected-token', acquire(0, 1, 100, 'a'), read(200, 201, 'b')],
  ])('is %s in history %#', async (expected, ...rows) => {
    expect(await outcome('lock', rows)).toBe(expected);
  });

  it.each([
    ['a name of its own', acquire(0, 1, 5, 'a'), acquire(20, 21, 5, 'a')],
    ['or all names', acquire(0, 1, 5, 'a'), read(2, 3, 1)],
    ['a string that names this holder', acquire(0, 1, 5, true)],
  ])('is refused unless it has %s', (message, ...rows) =>
    expect(outcome('lock', rows)).rejects.toThrow(message),
  );
});

describe.each([
  [
    'lease',
    'early-expiry',
    [grant(0, 1, 5000), observe(2, 3, 'alive'), observe(4099, 4100, 'gone')],
  ],
  ['lock', 'lost-lock', [acquire(0, 1, 5000, 1), read(2, 3, 1), read(4099, 4100, null)]],
])('a %s that ends 900 ms early', (model, anomaly, rows) => {
  it.each([
    [undefined, anomaly],
    ['800ms', anomaly],
    ['15%', anomaly],
    ['1s', 'valid'],
    [1000, 'valid'],
    ['20%', 'valid'],
    ['5s', 'unknown'],
  ])('with a tolerance of %s is %s', async (clockTolerance, expected) => {
    expect(await outcome(model, rows, { clockTolerance })).toBe(expected);
  });

  it.each(['1', '-1s', '101%', true])('refuses the tolerance %s', (clockTolerance) =>
    expect(outcome(model, rows, { clockTolerance })).rejects.toThrow('--clock-tolerance'),
  );
});

it('the command line takes a tolerance, wherever it checks a history', async () => {
  const path = packageFile('test', 'checking', 'history', 'fixtures', 'lease-short-ttl.jsonl');
  const check = async (tolerance) =>
    (await cli(['check', path, '--model', 'lease', '--clock-tolerance', tolerance])).exitCode;
  expect([await check('3ms'), await check('4ms')]).toEqual([1, 0]);
  for (const command of ['run', 'hunt'])
    expect((await cli([command, '--help'])).stdout).toContain('--clock-tolerance');
});

it('a tolerance lets a lease end late too', async () => {
  const rows = [grant(0, 1, 5000), observe(5900, 5901, 'alive')];
  expect(await outcome('lease', rows, { grace: 0 })).toBe('late-expiry');
  expect(await outcome('lease', rows, { grace: 0, clockTolerance: '1s' })).toBe('valid');
});

it.each([
  ['time', { timeMs: 50 }],
  ['memory', { memoryBytes: 100_000 }],
])('a search for the order of holders stops at the %s limit', async (limit, budget) => {
  // Only 29 of the 30 fit, in any order.
  const rows = Array.from({ length: 30 }, (_, index) => acquire(0, 280, 10, `name-${index}`));
  expect(await checkLock(history(...rows), { ...BUDGET, ...budget })).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringContaining(`${limit} limit`),
  });
});
