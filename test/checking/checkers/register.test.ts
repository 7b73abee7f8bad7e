import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
import { findAnomaly } from '../../../src/checking/checkers/register-anomalies.js';
import { accessesOf } from '../../../src/checking/checkers/register-steps.js';
import { checkRegister } from '../../../src/checking/checkers/register.js';
import { checkVersioned } from '../../../src/checking/checkers/register-versioned.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import {
  bruteForce,
  BUDGET,
  compare,
  history,
  pick,
  processesOf,
  randomHistory,
  rare,
  registers,
  registerStep as step,
  simulate,
} from './histories.js';

const write = (from, to, value, outcome) => [from, to, 'write', value, outcome];
const cas = (from, to, old, next, outcome) => [from, to, 'cas', [old, next], outcome];
const read = (from, to, value, outcome) => [from, to, 'read', undefined, outcome, value];
const refused = (from, to, old) => [from, to, 'cas', [old, 99], 'ok', false];
const check = (...rows) => checkRegister(history(...rows), BUDGET);

test.each([
  ['a stale read', [write(0, 1, 1), write(2, 3, 2), read(4, 5, 1)]],
  ['a lost write', [write(0, 1, 1), read(2, 3, null)]],
  ['a value that nobody wrote', [read(0, 1, 7)]],
  ['a read from the future', [read(0, 1, 1), write(2, 3, 1, 'unknown')]],
  ['two winners of one cas', [write(0, 1, 1), cas(2, 5, 1, 2), cas(3, 4, 1, 3)]],
  [
    'a value that flips back',
    [write(0, 9, 1), write(1, 8, 2), read(2, 3, 1), read(4, 5, 2), read(6, 7, 1)],
  ],
  [
    'an unknown write that happens twice',
    [write(0, 1, 1, 'unknown'), read(2, 3, 1), write(4, 5, 2), read(6, 7, 1)],
  ],
])('catches %s, and shows just those operations', async (_, rows) => {
  const noise = [
    write(20, 21, 50),
    read(22, 23, 50),
    cas(24, 25, 50, 51),
    write(-2, -1, 52, 'unknown'),
  ];
  const { verdict, violations } = await check(...rows, ...noise);
  expect(verdict).toBe('invalid');
  expect(violations[0].operations.map(({ process }) => process).sort()).toEqual([...rows.keys()]);
  expect(violations[0].operations).toContain(violations[0].culprit);
});

test('catches a read of a write that failed', async () => {
  expect((await check(write(0, 1, 1, 'fail'), read(2, 3, 1))).verdict).toBe('invalid');
});

test.each([
  ['an unknown write that lands late', [write(0, 1, 1, 'unknown'), write(2, 3, 2), read(4, 5, 1)]],
  [
    'an unknown write seen only by an unknown cas',
    [write(0, 1, 1, 'unknown'), cas(2, 3, 1, 2, 'unknown'), read(4, 5, 2)],
  ],
  [
    'a failed cas that would have matched',
    [write(0, 1, 1), cas(2, 3, 1, 2, 'fail'), read(4, 5, 1)],
  ],
  ['a read that timed out', [write(0, 1, 1), read(2, 3, 'timed-out', 'unknown')]],
  ['fields in another order', [write(0, 1, { a: 1, b: 2 }), read(2, 3, { b: 2, a: 1 })]],
])('accepts %s', async (_, rows) => {
  expect((await check(...rows)).verdict).toBe('valid');
});

test('tells a number from its text', async () => {
  expect((await check(write(0, 1, 1), read(2, 3, '1'))).verdict).toBe('invalid');
});

test('refuses an operation of another model', async () => {
  await expect(check([0, 1, 'enqueue', 1])).rejects.toMatchObject({
    code: 'input',
    message: expect.stringContaining('process 0: enqueue 1'),
  });
});

describe('agrees with brute force', () => {
  const generic = linearizable({ initial: null, step, isReadOnly: ({ f }) => f === 'read' });

  async function agree(operations, seen) {
    fc.pre(operations.some(({ outcome }) => outcome === 'ok'));
    const expected = bruteForce(operations, null, step) ? 'valid' : 'invalid';
    const { verdict, violations } = await checkRegister(operations, BUDGET);
    expect(verdict).toBe(expected);
    expect((await generic(operations, BUDGET)).verdict).toBe(expected);
    for (const shown of violations) expect(bruteForce(shown.operations, null, step)).toBe(false);
    // On so short a history, the checker looks for a plain anomaly only once the search has failed.
    if (verdict === 'valid')
      expect(findAnomaly(operations, accessesOf(operations))).toBeUndefined();
    seen[verdict]++;
  }

  const value = fc.constantFrom(null, 1, 2, 3);
  const row = fc
    .tuple(
      fc.nat(20),
      fc.nat(10),
      fc.nat(2),
      value,
      value,
      fc.constantFrom('ok', 'ok', 'unknown', 'unknown', 'fail'),
    )
    .map(([from, length, kind, a, b, outcome]) => {
      const to = from + length + 0.5;
      return [
        write(from, to, a, outcome),
        read(from, to, a, outcome),
        cas(from, to, a, b, outcome),
      ][kind];
    });
  const arbitrary = fc.array(row, { minLength: 3, maxLength: 9 }).map((rows) => history(...rows));
  const nearlyRight = fc
    .tuple(fc.nat(), fc.constantFrom(2, 3, Infinity), fc.integer({ min: 1, max: 4 }))
    .map(([seed, values, clients]) =>
      pairEvents(
        simulate(registers({ values, stale: 0.5 }), {
          seed,
          clients,
          operations: 11,
          timeouts: 0.3,
        }),
      ),
    );

  test.each([
    ['arbitrary histories', arbitrary],
    ['histories of a service with stale reads', nearlyRight],
  ])('on %s', async (_, histories) => {
    const seen = { valid: 0, invalid: 0 };
    const property = fc.asyncProperty(histories, (operations) => agree(operations, seen));
    await fc.assert(property, { seed: 6, numRuns: 3000 });
    expect(Math.min(seen.valid, seen.invalid)).toBeGreaterThan(300);
  });
});

test.each([
  ['unique values', Infinity, 5000],
  ['five values', 5, 300],
])('accepts a correct service with time-outs and %s', async (_, values, operations) => {
  for (let seed = 0; seed < 10; seed++) {
    const events = simulate(registers({ values }), { seed, operations, timeouts: 0.2 });
    expect((await checkRegister(pairEvents(events), BUDGET)).verdict).toBe('valid');
  }
});

test('finds a rare stale read among thousands of unknown writes', async () => {
  const events = simulate(registers({ stale: 0.002 }), {
    seed: 1,
    operations: 20_000,
    timeouts: 0.3,
  });
  const { verdict, violations } = await checkRegister(pairEvents(events), BUDGET);
  expect(verdict).toBe('invalid');
  expect(violations[0].operations.length).toBeLessThanOrEqual(5);
});

test.each([
  ['lost-write', /acknowledged write was lost.*last read/, [write(0, 1, 1), read(2, 3, null)]],
  ['lost-write', /compare-and-set succeeded/, [write(0, 1, 1), write(2, 3, 2), cas(4, 5, 1, 3)]],
  ['stale-read', /acknowledged\.$/, [write(0, 1, 1), read(2, 3, null)], [read(4, 5, 1)]],
  ['stale-read', /may have been lost/, [write(0, 1, 1), read(2, 3, null)], [write(4, 5, 2)]],
  ['stale-read', /newer/, [write(0, 9, 1), read(1, 2, 1), read(3, 4, null)]],
  ['conflicting-reads', /disagree/, [write(0, 2, 1), write(1, 3, 2), read(4, 5, 1), read(6, 7, 2)]],
  ['lost-update', /both replaced 1/, [write(0, 1, 1), cas(2, 5, 1, 2), cas(3, 4, 1, 3)]],
  ['unwritten-value', /nobody wrote was seen: 7\.$/, [read(2, 3, 7)], [write(0, 1, 1)]],
  ['unwritten-value', /--initial '"a b"'/, [read(0, 1, 'a b')]],
  ['future-read', /before anybody wrote/, [read(0, 1, 1), write(2, 3, 1)]],
  ['aborted-read', /failed write took effect/, [write(0, 1, 1, 'fail'), read(2, 3, 1)]],
  ['refused-cas', /leave 1 in/, [write(0, 1, 1), refused(2, 3, 1)], [write(4, 5, 2, 'unknown')]],
])('names a %s: %s', async (anomaly, message, rows, others = []) => {
  const { violations } = await check(...rows, ...others);
  expect(violations).toMatchObject([{ anomaly, message: expect.stringMatching(message) }]);
  expect(processesOf(violations[0])).toEqual([...rows.keys()]);
});

test.each([
  [[1, 2, 3], 'lost-write'],
  [[1, 2, 2], 'stale-read'],
])('old reads from the replicas %j show a %s', async (replicas, anomaly) => {
  const rows = [write(0, 1, 1), ...[2, 4, 6].map((at) => read(at, at + 1, null)), write(8, 9, 2)];
  const operations = history(...rows).map((each, at) => ({
    ...each,
    replica: replicas[at - 1] ?? 3,
  }));
  expect((await checkRegister(operations, BUDGET)).violations).toMatchObject([{ anomaly }]);
});

test('refuses a write whose answer is another value, if that is what reads see', async () => {
  const rows = [[0, 1, 'write', 1, 'ok', 5]];
  await expect(check(...rows, read(2, 3, 5))).rejects.toThrow(/completes with another value/);
  expect((await check(...rows, read(2, 3, 1))).verdict).toBe('valid');
});

test.each([
  [[2, 7], 'valid'],
  [[1, 7], 'invalid'],
  [[2, 3], 'invalid'],
  [[null, null], 'invalid'],
])('with versions, a read of %j is %s', async (output, verdict) => {
  const result = await check(
    [0, 1, 'read', [null, null], 'ok', [null, null]],
    [2, 3, 'write', [null, 3], 'ok', [1, 3]],
    [4, 5, 'cas', [null, [3, 7]], 'ok', [2, [3, 7]]],
    [6, 7, 'read', [null, null], 'ok', output],
  );
  expect(result.verdict).toBe(verdict);
});

test('with refused compare-and-sets and an initial value, agrees with brute force', async () => {
  const draw = (random) => {
    const [a, b] = [0, 0].map(() => pick([0, 1, 2, 3, 4], random));
    return pick(
      [
        ['write', a],
        ['read', undefined, a % 2],
        ['cas', [a % 3, b]],
        ...Array(2).fill(['cas', [a % 2, b], false]),
      ],
      random,
    );
  };
  const seen = await compare({
    runs: 4000,
    generate: (random) => randomHistory(random, 8, draw),
    check: (operations) => checkRegister(operations, BUDGET, { initial: 0 }),
    accepts: (operations) => bruteForce(operations, 0, step),
    inspect: ({ operations }) => expect(bruteForce(operations, 0, step)).toBe(false),
  });
  expect(rare(seen, 20, 'refused-cas', 'lost-write', 'stale-read')).toEqual([]);
});

test('accepts a correct service with time-outs that reports its refusals', async () => {
  for (let seed = 0; seed < 5; seed++) {
    const events = simulate(registers({ perKey: 200 }), { seed, operations: 3000, timeouts: 0.2 });
    const reported = events.map((event) =>
      event.type === 'fail' && !event.error ? { ...event, type: 'ok', value: false } : event,
    );
    expect((await checkRegister(pairEvents(reported), BUDGET)).verdict).toBe('valid');
  }
});

test('with versions and time-outs, agrees with brute force', async () => {
  const service = (random) => {
    let state = [0, null];
    const value = () => pick([1, 2], random);
    return {
      request: () =>
        pick(
          [
            { f: 'read', value: [null, null] },
            { f: 'write', value: [null, value()] },
            { f: 'cas', value: [null, [value(), value()]] },
          ],
          random,
        ),
      execute({ f, value: [, argument] }) {
        if (f === 'read') return { type: 'ok', value: state };
        if (f === 'cas' && argument[0] !== state[1]) return { type: 'fail' };
        state = [state[0] + pick([0, 1, 1, 1, 1, 2], random), f === 'cas' ? argument[1] : argument];
        return { type: 'ok', value: [state[0], argument] };
      },
    };
  };
  const step = ([version, held], { f, input: [, argument], output, outcome }) => {
    const next = f === 'read' ? [version, held] : [version + 1, [argument].flat().at(-1)];
    if (f === 'cas' && argument[0] !== held) return undefined;
    if (outcome !== 'ok') return next;
    return output[0] === next[0] && (f !== 'read' || output[1] === held) ? next : undefined;
  };
  const seen = await compare({
    runs: 1000,
    generate: (_, seed) => pairEvents(simulate(service, { seed, operations: 8, timeouts: 0.4 })),
    check: checkVersioned,
    accepts: (operations) => bruteForce(operations, [0, null], step),
  });
  expect(rare(seen, 100)).toEqual([]);
});
