import { expect, test } from 'vitest';
import { checkCounter } from '../../../src/checking/checkers/counter.js';
import { bruteForce, BUDGET, compare, history, pick, randomHistory, rare } from './histories.js';

const add = (at, amount, outcome) => [at, at + 1, 'add', amount, outcome];
const read = (at, count) => [at, at + 1, 'read', undefined, 'ok', count];
const check = (rows, options) => checkCounter(history(...rows), BUDGET, options);

test.each([
  ['count-too-low', /add was lost.*returned 1, .* exactly 3/, [add(0, 1), add(2, 2), read(4, 1)]],
  ['count-too-high', /from 0 to 1/, [add(0, 1, 'unknown'), read(2, 2)]],
  ['count-too-high', /failed took effect/, [add(0, 1), add(2, 1, 'fail'), read(4, 2)]],
  ['count-too-high', /too high: /, [add(0, 5), add(2, -2), read(4, 5)]],
  ['count-too-high', /--initial 7/, [read(0, 7)]],
  ['non-monotonic-read', /from 1 to 0/, [add(0, 1, 'unknown'), read(2, 1), read(4, 0)]],
])('catches a %s: %s', async (anomaly, message, rows) => {
  expect((await check(rows)).violations).toMatchObject([
    { anomaly, message: expect.stringMatching(message) },
  ]);
});

test('starts at the initial value, and is unknown if nothing was read back', async () => {
  expect((await check([add(0, 1), read(2, 8)], { initial: 7 })).verdict).toBe('valid');
  expect((await check([read(0, null), add(2, 1)])).verdict).toBe('unknown');
  expect((await check([add(0, 1, 'unknown'), read(2, 0)])).verdict).toBe('unknown');
});

test.each([
  [[add(0, 0.5)]],
  [[read(0, '1')]],
  [[add(0, 2 ** 52), add(2, 2 ** 52)]],
  [[[0, 1, 'write', 1]]],
  [[read(0, 0)], { initial: 'a' }],
])('refuses %j', (rows, options) =>
  expect(check(rows, options)).rejects.toMatchObject({ code: 'input' }),
);

/** Tries every choice of the adds that a read may or may not count. */
function accepts(operations) {
  const adds = operations.filter(({ f, outcome }) => f === 'add' && outcome !== 'fail');
  const reads = operations.filter(({ f, outcome }) => f === 'read' && outcome === 'ok');
  const precedes = (a, b) => a.outcome === 'ok' && a.completeIndex < b.invokeIndex;
  return reads.every((read) => {
    const begun = adds.filter((add) => !precedes(read, add));
    let sums = [0];
    for (const add of begun) {
      sums = [...sums.map((sum) => sum + add.input), ...(precedes(add, read) ? [] : sums)];
    }
    const wentBack = reads.some((other) => precedes(other, read) && other.output > read.output);
    return (
      Math.min(...sums) <= read.output &&
      read.output <= Math.max(...sums) &&
      (!wentBack || begun.some(({ input }) => input < 0))
    );
  });
}

test('agrees with brute force, and objects to no linearizable history', async () => {
  const draw = (random) =>
    random() < 0.55
      ? ['add', pick([1, 1, 1, 2, -1], random)]
      : ['read', undefined, pick([0, 1, 2], random)];
  const step = (count, { f, input, output, outcome }) =>
    f === 'add' ? count + input : outcome !== 'ok' || output === count ? count : undefined;
  const seen = await compare({
    runs: 3000,
    generate: (random) => randomHistory(random, 7, draw),
    check: checkCounter,
    accepts,
    inspect: (_, operations) => expect(bruteForce(operations, 0, step)).toBe(false),
  });
  expect(rare(seen, 5, 'count-too-low', 'count-too-high', 'non-monotonic-read')).toEqual([]);
});
