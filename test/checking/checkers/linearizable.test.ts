import { describe, expect, test } from 'vitest';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
import { loadChecker } from '../../../src/checking/checkers/models.js';
import { canonical } from '../../../src/checking/history/values.js';
import { bruteForce, BUDGET, compare, history, pick, randomHistory, rare } from './histories.js';

const checkQueue = linearizable({
  initial: [],
  step(queue, { f, input, output, outcome }) {
    if (f === 'enqueue') return [...queue, input];
    const head = queue.shift() ?? null;
    return outcome === 'unknown' || head === output ? queue : undefined;
  },
});
const enqueue = (from, to, value, outcome) => [from, to, 'enqueue', value, outcome];
const dequeue = (from, to, value, outcome) => [from, to, 'dequeue', undefined, outcome, value];

test.each([
  [
    'concurrent enqueues in either order',
    [enqueue(0, 3, 'a'), enqueue(1, 2, 'b'), dequeue(4, 5, 'a')],
  ],
  [
    'an unknown dequeue that took effect',
    [enqueue(0, 1, 'a'), dequeue(2, 3, undefined, 'unknown'), dequeue(4, 5, null)],
  ],
  ['a failed enqueue', [enqueue(0, 1, 'a', 'fail'), dequeue(2, 3, null)]],
])("a user's model accepts %s", async (_, rows) => {
  expect((await checkQueue(history(...rows), BUDGET)).verdict).toBe('valid');
});

test("a user's model catches a violation, and shows where the search got stuck", async () => {
  const operations = history(
    enqueue(0, 1, 'a'),
    enqueue(2, 3, 'b'),
    dequeue(4, 5, 'b'),
    enqueue(6, 7, 'c'),
  );
  const { violations } = await checkQueue(operations, BUDGET);
  expect(violations).toEqual([
    {
      message: expect.stringContaining('the state ["a","b"]'),
      culprit: operations[2],
      operations: operations.slice(0, 3),
    },
  ]);
});

const slot = (state, { f, input, output, outcome }) => {
  if (f === 'put') return input;
  return outcome !== 'ok' || canonical(output) === canonical(state) ? state : undefined;
};

test('states of every type are told apart, and reach the model as they were', async () => {
  const values = [1, '1', 1.5, 2 ** 40, '', null, 'null', true, [1], '[1]', { json: '1' }];
  const draw = (random) => {
    const value = pick(values, random);
    return random() < 0.75 ? ['put', value] : ['get', undefined, value];
  };
  const seen = await compare({
    runs: 2000,
    generate: (random) => randomHistory(random, 8, draw),
    check: linearizable({ initial: '', step: slot, isReadOnly: ({ f }) => f === 'get' }),
    accepts: (operations) => bruteForce(operations, '', slot),
  });
  expect(rare(seen, 300)).toEqual([]);
});

test.each([
  ['a', '"a"'],
  [7, '7'],
  [{ b: [1], a: null }, '{"a":null,"b":[1]}'],
])('a violation shows the state %j as JSON', async (value, text) => {
  const operations = history([0, 1, 'put', value], [2, 3, 'get', undefined, 'ok', 0]);
  const { violations } = await linearizable({ initial: null, step: slot })(operations, BUDGET);
  expect(violations[0].message).toContain(`leaves the state ${text} before it`);
});

test.each([
  ['a Promise', async (state, operation) => slot(state, operation)],
  ['a Set', (state, { f, input }) => (f === 'put' ? { items: new Set([input]) } : state)],
  ['NaN', (state, { f, output }) => (f === 'put' ? [state + output] : state)],
])('refuses a state that holds %s, which JSON would turn into another', async (what, step) => {
  const operations = history([0, 1, 'put', 1], [2, 3, 'get', undefined, 'ok', 2]);
  await expect(linearizable({ initial: 0, step })(operations, BUDGET)).rejects.toMatchObject({
    code: 'input',
    message: expect.stringContaining(what),
  });
});

test.each([false, null])('does not take %j for a read that fits', async (no) => {
  const step = (state, operation) => slot(state, operation) ?? no;
  const check = linearizable({ initial: 0, step, isReadOnly: ({ f }) => f === 'get' });
  const operations = history([0, 1, 'put', 1], [2, 3, 'get', undefined, 'ok', 2]);
  await expect(check(operations, BUDGET)).rejects.toThrow(`from 1 to ${no}`);
});

test('lets a read return a copy of the state', async () => {
  const step = (state, operation) => structuredClone(slot(state, operation));
  const check = linearizable({ initial: [], step, isReadOnly: ({ f }) => f === 'get' });
  const operations = history([0, 1, 'put', [1]], [2, 3, 'get', undefined, 'ok', [1]]);
  expect((await check(operations, BUDGET)).verdict).toBe('valid');
});

test('with appends, of which the memo keeps only some points, agrees with brute force', async () => {
  const step = (text, { f, input, output, outcome }) => {
    if (f === 'get') return outcome !== 'ok' || output === text ? text : undefined;
    return f === 'put' ? input : text + input;
  };
  const generate = (random) => {
    const rows = Array.from({ length: 6 }, () => [
      random() * 4,
      3.9 + random() * 4,
      random() < 0.1 ? 'put' : 'append',
      pick(['a', 'b', 'c', 'd', 'e', 'ab'], random),
      random() < 0.05 ? 'unknown' : 'ok',
    ]).map(([from, to, ...rest]) => [from, Math.max(to, from + 0.1), ...rest]);
    const order = rows.map((row) => [random(), row[3]]).sort(([a], [b]) => a - b);
    const text = order.map(([, input]) => input).join('');
    return history(...rows, [9, 10, 'get', undefined, 'ok', text]);
  };
  const seen = await compare({
    runs: 300,
    generate,
    check: linearizable({ initial: '', step, isReadOnly: ({ f }) => f === 'get' }),
    accepts: (operations) => bruteForce(operations, '', step),
  });
  expect(rare(seen, 50)).toEqual([]);
});

test('where orders lead to the same state, each set of operations is tried about once', async () => {
  let calls = 0;
  const step = (sum, { f, input, output }) => {
    calls++;
    return f === 'add' ? sum + input : output === sum ? sum : undefined;
  };
  const adds = Array.from({ length: 12 }, (_, bit) => [0, 1, 'add', 2 ** bit]);
  const operations = history(...adds, [2, 3, 'read', undefined, 'ok', -1]);
  expect((await linearizable({ initial: 0, step })(operations, BUDGET)).verdict).toBe('invalid');
  expect(calls).toBeLessThan(12 * 2 ** 12);
});

describe('a step that seems to say whether an operation is legal', () => {
  const stale = history([0, 1, 'put', 1], [2, 3, 'put', 2], [4, 5, 'get', undefined, 'ok', 1]);
  const warningsOf = async (initial, step, operations = stale) =>
    (await linearizable({ initial, step })(operations, BUDGET)).warnings;

  test.each([
    ['false', null, (state, operation) => slot(state, operation) ?? false],
    ['false', false, (state, operation) => slot(state, operation) ?? false],
    ['null', null, (state, operation) => slot(state, operation) ?? null],
    ['null', 0, (state, operation) => slot(state, operation) ?? null],
    ['true', 0, (state, operation) => slot(state, operation) !== undefined],
    [
      '[true,1]',
      0,
      (state, operation) => [slot(state, operation) !== undefined, operation.input ?? state],
    ],
  ])('gets a warning for %s, with the initial state %j', async (result, initial, step) => {
    expect(await warningsOf(initial, step)).toEqual([
      expect.stringContaining(`step returned ${result} for`),
    ]);
  });

  test.each([
    ['a flag', false, (held, { f }) => f === 'acquire', [['acquire'], ['release']]],
    ['an owner', null, (_, { f }) => (f === 'acquire' ? 'a' : null), [['acquire'], ['release']]],
    [
      'a register',
      0,
      slot,
      [
        ['put', false],
        ['get', undefined, 'ok', false],
        ['put', null],
        ['put', [true, 1]],
      ],
    ],
  ])('gets none if its state is %s', async (_, initial, step, rows) => {
    const operations = history(...rows.map((row, index) => [2 * index, 2 * index + 1, ...row]));
    expect(await warningsOf(initial, step, operations)).toBeUndefined();
  });
});

test.each([
  [
    [
      [0, 1, 'get', undefined, 'ok', 0],
      [2, 3, 'put', 1],
    ],
    'unknown',
  ],
  [
    [
      [0, 1, 'put', 1, 'unknown'],
      [2, 3, 'get', undefined, 'ok', 1],
    ],
    'valid',
  ],
])(
  "as a workload's checker, it says unknown only to a hollow history (%#)",
  async (rows, verdict) => {
    const model = linearizable({ initial: 0, step: slot, isReadOnly: ({ f }) => f === 'get' });
    expect((await (await loadChecker(model))(history(...rows), BUDGET)).verdict).toBe(verdict);
  },
);
