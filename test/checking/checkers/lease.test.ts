import { expect, test } from 'vitest';
import { checkLease } from '../../../src/checking/checkers/lease.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import {
  bruteForce,
  BUDGET,
  compare,
  history,
  pick,
  randomHistory,
  rare,
  simulate,
} from './histories.js';

const grant = (from, to, outcome) => [from, to, 'grant', 1000, outcome];
const asks = (f) => (from, to, answer) =>
  ['alive', 'gone'].includes(answer)
    ? [from, to, f, undefined, 'ok', answer]
    : [from, to, f, undefined, answer];
const [renew, revoke, observe] = ['keep-alive', 'revoke', 'observe'].map(asks);
const check = (...rows) => checkLease(history(...rows), BUDGET);

test.each([
  ['expiry before the TTL', /expired early/, [grant(0, 10), observe(500, 510, 'gone')]],
  [
    'expiry despite a renewal',
    /expired early/,
    [grant(0, 10), renew(800, 810, 'alive'), observe(1500, 1510, 'gone')],
  ],
  ['a renewal that finds it gone early', /expired early/, [grant(0, 10), renew(500, 510, 'gone')]],
  ['a revoke that finds it gone early', /expired early/, [grant(0, 10), revoke(500, 510, 'gone')]],
  [
    'expiry that a failed revoke cannot explain',
    /expired early/,
    [grant(0, 10), revoke(20, 30, 'fail'), observe(40, 50, 'gone')],
  ],
  [
    'expiry that a later revoke cannot explain',
    /expired early/,
    [grant(0, 10), observe(20, 30, 'gone'), revoke(40, 50, 'unknown')],
  ],
  [
    'early expiry after an unknown grant',
    /expired early/,
    [grant(0, 10, 'unknown'), observe(20, 30, 'alive'), observe(40, 50, 'gone')],
  ],
  [
    'a return after expiry',
    /came back/,
    [grant(0, 10), observe(2000, 2010, 'gone'), observe(2020, 2030, 'alive')],
  ],
  [
    'a renewal after a revoke',
    /came back/,
    [grant(0, 10), revoke(20, 30, 'alive'), renew(40, 50, 'alive')],
  ],
  [
    'two revokes that both end it',
    /came back/,
    [grant(0, 10), revoke(20, 40, 'alive'), revoke(30, 50, 'alive')],
  ],
  [
    'a lease whose grant failed',
    /before it was granted/,
    [grant(0, 10, 'fail'), observe(20, 30, 'alive')],
  ],
  [
    'a lease seen before its grant',
    /before it was granted/,
    [observe(0, 10, 'alive'), grant(20, 30)],
  ],
])('catches %s', async (_, message, rows) => {
  const { verdict, violations } = await check(...rows);
  expect(verdict).toBe('invalid');
  expect(violations[0].message).toMatch(message);
});

test.each([
  ['late expiry', [grant(0, 10), observe(9000, 9010, 'alive'), renew(9020, 9030, 'alive')]],
  ['a TTL counted from a slow grant’s start', [grant(0, 900), observe(1000, 1010, 'gone')]],
  ['a slow observation', [grant(0, 10), observe(20, 1010, 'gone')]],
  ['a clock that runs a little fast', [grant(0, 1), observe(994, 995, 'gone')]],
  [
    'an unknown renewal that was lost',
    [grant(0, 10), renew(800, 810, 'unknown'), observe(1100, 1110, 'gone')],
  ],
  [
    'an unknown revoke that lands late',
    [grant(0, 10), revoke(20, 30, 'unknown'), observe(40, 50, 'alive'), observe(60, 70, 'gone')],
  ],
  [
    'an unknown grant that lands late',
    [grant(0, 10, 'unknown'), observe(20, 30, 'gone'), observe(40, 50, 'alive')],
  ],
  [
    'observations that overlap the end',
    [grant(0, 10), observe(1000, 1030, 'alive'), observe(1010, 1020, 'gone')],
  ],
])('accepts %s', async (_, rows) => {
  expect((await check(...rows)).verdict).toBe('valid');
});

test.each([
  [/TTL in milliseconds/, [[0, 1, 'grant', '5s']]],
  [/granted once/, [grant(0, 1), grant(2, 3)]],
  [/"alive" or "gone"/, [[0, 1, 'observe', undefined, 'ok', true]]],
  [/it takes grant/, [[0, 1, 'read']]],
  [/needs a time/, [grant(undefined, undefined)]],
])('refuses a history that breaks the rule %s', async (message, rows) => {
  await expect(check(...rows)).rejects.toThrow(message);
});

/** Leases that last `share` of their TTL, or up to half as long again. */
const leases = (share) => (random) => {
  const ttl = 100;
  const expiry = new Map();
  let granted = 0;
  return {
    request() {
      if (granted === 0 || random() < 0.1) return { f: 'grant', key: `l${granted++}`, value: ttl };
      const key = `l${Math.max(0, granted - 1 - Math.floor(random() * 5))}`;
      return {
        f: random() < 0.05 ? 'revoke' : pick(['keep-alive', 'observe', 'observe'], random),
        key,
      };
    },
    execute({ f, key }, time) {
      if (f !== 'grant' && !(time < expiry.get(key))) return { type: 'ok', value: 'gone' };
      if (f === 'revoke') expiry.set(key, 0);
      else if (f !== 'observe') expiry.set(key, time + ttl * share * (1 + random() / 2));
      return { type: 'ok', value: 'alive' };
    },
  };
};

test.each([
  ['a correct service', 1, 'valid'],
  ['one that halves the TTL', 0.5, 'invalid'],
])('with time-outs, %s gets its verdict', async (_, share, verdict) => {
  for (let seed = 0; seed < 30; seed++) {
    const events = simulate(leases(share), { seed, operations: 2000, timeouts: 0.2 });
    expect((await checkLease(pairEvents(events), BUDGET)).verdict).toBe(verdict);
  }
});

const HOUR = 3_600_000;
const elsewhere = (at) => [at, at + 1, 'observe', undefined, 'unknown', undefined, 'other'];

test.each([
  ['an hour after its grant', 'invalid', [grant(0, 10), observe(HOUR, HOUR + 1, 'alive')]],
  ['to a renewal after an hour', 'invalid', [grant(0, 10), renew(HOUR, HOUR + 1, 'alive')]],
  ['within the grace', 'valid', [grant(0, 10), observe(61_000, 61_001, 'alive')]],
  ['past the grace', 'invalid', [grant(0, 10), observe(61_011, 61_012, 'alive')]],
  ['within a longer grace', 'valid', [grant(0, 10), observe(HOUR, HOUR + 1, 'alive')], '1h'],
  [
    'after an outage',
    'valid',
    [grant(0, 10), elsewhere(HOUR - 9), observe(HOUR, HOUR + 1, 'alive')],
  ],
  [
    'after a call that waited out an outage',
    'valid',
    [grant(0, 10), observe(20, HOUR - 9, 'alive'), observe(HOUR, HOUR + 1, 'alive')],
  ],
  [
    'after a call that timed out late in an outage',
    'valid',
    [grant(0, 10), observe(20, HOUR - 9, 'unknown'), observe(HOUR, HOUR + 1, 'alive')],
  ],
  ['after an unknown grant', 'valid', [grant(0, 10, 'unknown'), observe(HOUR, HOUR + 1, 'alive')]],
  [
    'after an unknown renewal',
    'valid',
    [grant(0, 10), renew(20, 30, 'unknown'), observe(99_000, 99_001, 'alive')],
  ],
])('a lease that is alive %s is %s', async (_, verdict, rows, grace) => {
  const result = await checkLease(history(...rows), BUDGET, { grace });
  expect(result.verdict).toBe(verdict);
  if (verdict === 'invalid') expect(result.violations[0].anomaly).toBe('late-expiry');
});

test('agrees with brute force, where a TTL counts from its call', async () => {
  const ttl = 9;
  const draw = (random) => [
    pick(['observe', 'observe', 'keep-alive', 'revoke'], random),
    undefined,
    pick(['alive', 'gone'], random),
  ];
  const generate = (random) => {
    const [first, ...rest] = randomHistory(random, 6, draw);
    const granting = { ...(random() < 0.8 ? first : rest[0]), f: 'grant', input: ttl };
    return [first, ...rest].map((each) => (each.process === granting.process ? granting : each));
  };
  // Expiry is one more operation, which may happen at any time. Nothing can complete before it.
  const expiry = { f: 'expire', outcome: 'unknown', invokeIndex: -1 };
  const step = (lease, { f, outcome, output, invokeTime, completeTime }) => {
    const { alive, until, expired } = lease;
    if (outcome === 'ok' && expired && completeTime < until) return undefined;
    if (f === 'expire') return alive ? { until, expired: true } : undefined;
    if (f === 'grant') return { alive: true, until: invokeTime + ttl * 0.99 };
    if (outcome === 'ok' && (output === 'alive') !== Boolean(alive)) return undefined;
    if (!alive || f === 'observe') return lease;
    if (f === 'revoke') return {};
    return outcome === 'ok' ? { alive, until: Math.max(until, invokeTime + ttl * 0.99) } : lease;
  };
  const seen = await compare({
    runs: 3000,
    generate,
    check: (operations, budget) => checkLease(operations, budget, { ttlFrom: 'call' }),
    accepts: (operations) => bruteForce([...operations, expiry], {}, step),
  });
  expect(rare(seen, 30, 'early-expiry', 'resurrected-lease', 'ungranted-lease')).toEqual([]);
});
