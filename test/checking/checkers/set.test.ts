import { expect, test } from 'vitest';
import { checkSet } from '../../../src/checking/checkers/set.js';
import { decisiveMisses, Elements } from '../../../src/checking/checkers/set-elements.js';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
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
  simulate,
} from './histories.js';

const add = (at, value, outcome) => [at, at + 1, 'add', value, outcome];
const remove = (at, value, outcome) => [at, at + 1, 'remove', value, outcome];
const read = (at, ...values) => [at, at + 1, 'read', undefined, 'ok', values];
const check = (rows, options) => checkSet(history(...rows), BUDGET, options);

test.each([
  ['lost-element', [add(0, 1), read(2)]],
  ['lost-element', [read(2, 1), read(4)], [add(0, 1, 'unknown')]],
  ['stale-element', [add(0, 1), read(2), read(4, 1)]],
  ['resurrected-element', [add(0, 1), remove(2, 1), read(4, 1)]],
  ['resurrected-element', [add(0, 1), remove(2, 1, 'unknown'), read(4), read(6, 1)]],
  ['lost-element', [remove(0, 1), add(2, 1), read(4)]],
  ['unexpected-element', [read(0, 7)]],
  ['unexpected-element', [add(0, 1, 'fail'), read(2, 1)]],
  ['unexpected-element', [read(0, 1), add(2, 1, 'unknown')]],
  ['duplicate-element', [add(0, 1), read(2, 1, 1)]],
])('catches a %s, and shows just its operations', async (anomaly, rows, others = []) => {
  const { verdict, violations } = await check([...rows, ...others, add(-4, 9, 'unknown')]);
  expect([verdict, violations]).toMatchObject(['invalid', [{ anomaly }]]);
  expect(processesOf(violations[0])).toEqual([...rows.keys()]);
});

test('lists the other elements that have the same anomaly', async () => {
  const { violations } = await check([add(0, 1), add(2, 'b'), add(4, 3), add(6, 4), read(8, 3)]);
  expect(violations.map(({ message }) => message)).toEqual([
    'An element was lost: 1 was acknowledged, and is missing from the last read. Likewise 2 more: "b", 4.',
  ]);
});

test('allowStale permits a read that lags, and still no loss', async () => {
  const lagging = [add(0, 1), read(2), read(4, 1)];
  expect(await check(lagging, { allowStale: true })).toMatchObject({
    verdict: 'valid',
    allowed: [{ anomaly: 'stale-element' }],
  });
  expect((await check([...lagging, read(6)], { allowStale: true })).verdict).toBe('invalid');
});

test('is unknown if nothing was read back', async () => {
  expect(await check([read(0), add(2, 1)])).toMatchObject({
    verdict: 'unknown',
    reason: 'No read succeeded after an acknowledged change in the history.',
  });
});

test.each(['fail', 'unknown'])('is unknown if every change has the outcome %s', async (outcome) => {
  const rows = [add(0, 1, outcome), read(2)];
  expect(await check(rows)).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringMatching(/^No add or remove/),
  });
  const otherKey = [
    [4, 5, 'add', 1, 'ok', undefined, 'b'],
    [...read(6, 1), 'b'],
  ];
  expect((await check([...rows, ...otherKey])).verdict).toBe('valid');
});

test.each([[[0, 1, 'write', 1]], [[0, 1, 'add']], [[0, 1, 'read', undefined, 'ok', 3]]])(
  'refuses %j',
  (row) => expect(check([row])).rejects.toMatchObject({ code: 'input' }),
);

test('agrees with brute force', async () => {
  const values = [1, 2];
  const draw = (random) =>
    pick(
      [
        ['add', 1],
        ['add', pick(values, random)],
        ['remove', 2],
        ...Array(2).fill(['read', undefined, values.filter(() => random() < 0.5)]),
      ],
      random,
    );
  const stepFor =
    (value) =>
    (present, { f, input, output, outcome }) => {
      if (f !== 'read') return input === value ? f === 'add' : present;
      return outcome !== 'ok' || output.includes(value) === present ? present : undefined;
    };
  const seen = await compare({
    runs: 3000,
    generate: (random) => randomHistory(random, 8, draw),
    check: checkSet,
    accepts: (operations) => values.every((value) => bruteForce(operations, false, stepFor(value))),
  });
  const kinds = ['lost', 'stale', 'resurrected', 'unexpected'].map((kind) => `${kind}-element`);
  expect(rare(seen, 5, ...kinds)).toEqual([]);
});

test('with many reads, agrees with a search through all of them', async () => {
  const step = (present, { f, output, outcome }) =>
    f !== 'read'
      ? Number(f === 'add')
      : outcome !== 'ok' || output.length === present
        ? present
        : undefined;
  const whole = linearizable({ initial: 0, step, isReadOnly: ({ f }) => f === 'read' });
  const service = (random) => {
    let present = false;
    return {
      request: () =>
        random() < 0.8 ? { f: 'read' } : { f: pick(['add', 'remove'], random), value: 1 },
      execute({ f }) {
        if (f !== 'read') present = f === 'add';
        return { type: 'ok', value: present !== random() < 0.04 ? [1] : [] };
      },
    };
  };
  const seen = { true: 0, false: 0 };
  for (let seed = 0; seed < 600; seed++) {
    const operations = pairEvents(simulate(service, { seed, operations: 40 }));
    const invalid = (await whole(operations, BUDGET)).verdict === 'invalid';
    expect((await checkSet(operations, BUDGET)).verdict === 'invalid', `seed ${seed}`).toBe(
      invalid,
    );
    seen[invalid]++;
  }
  expect(Math.min(seen.true, seen.false)).toBeGreaterThan(100);
});

test('a removed element is searched with a few of the reads, however many there are', () => {
  const empty = (from) => Array.from({ length: 500 }, (_, index) => read(from + 2 * index));
  const rows = [...empty(0), add(1000, 1), read(1002, 1), remove(1004, 1), ...empty(1006)];
  const operations = history(...rows);
  const reads = operations.filter(({ f }) => f === 'read');
  const elements = new Elements(
    operations.filter(({ f }) => f !== 'read'),
    reads,
  );
  Array.from(elements.recordReads());
  expect(decisiveMisses(elements.all[0], reads).map(({ process }) => process)).toEqual([0, 503]);
});

test.each([
  [0, 'valid'],
  [0.01, 'invalid'],
])('with time-outs, a service that drops %d of its adds is %s', async (share, verdict) => {
  const service = (random) => {
    const elements = new Set();
    let count = 0;
    return {
      request: () =>
        pick(
          [{ f: 'read' }, { f: 'add', value: ++count }, { f: 'remove', value: count - 9 }],
          random,
        ),
      execute({ f, value }) {
        if (f === 'remove') elements.delete(value);
        if (f === 'add' && random() >= share) elements.add(value);
        return { type: 'ok', value: f === 'read' ? [...elements] : value };
      },
    };
  };
  const operations = pairEvents(simulate(service, { seed: 1, operations: 1200 }));
  expect((await checkSet(operations, BUDGET)).verdict).toBe(verdict);
});
