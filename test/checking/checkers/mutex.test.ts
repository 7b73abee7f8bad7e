import { expect, test } from 'vitest';
import { checkMutex } from '../../../src/checking/checkers/mutex.js';
import {
  bruteForce,
  BUDGET,
  compare,
  history,
  pick,
  processesOf,
  randomHistory,
  rare,
} from './histories.js';

const [acquire, release] = ['acquire', 'release'].map((f) => (at, outcome) => [
  at,
  at + 1,
  f,
  undefined,
  outcome,
]);
const check = (...rows) => checkMutex(history(...rows), BUDGET);

test.each([
  ['two-holders', [acquire(0), release(2), acquire(4), release(6, 'fail'), acquire(8)], [2, 4]],
  ['two-holders', [acquire(0), release(2, 'unknown'), acquire(4), acquire(6)], [0, 1, 2, 3]],
  ['release-of-free-lock', [acquire(0), release(2), release(4)], [1, 2]],
  ['release-of-free-lock', [acquire(0, 'fail'), release(2)], [1]],
])('catches %s, and shows just its operations', async (anomaly, rows, shown) => {
  const { violations } = await check(...rows);
  expect(violations).toMatchObject([{ anomaly }]);
  expect(processesOf(violations[0])).toEqual(shown);
});

test('accepts a release of unknown outcome that lands late', async () => {
  const { verdict } = await check(
    acquire(0),
    release(2, 'unknown'),
    release(4),
    acquire(6),
    acquire(8),
  );
  expect(verdict).toBe('valid');
});

test.each([[[0, 1, 'read']], [[0, 1, 'acquire', undefined, 'ok', false]]])('refuses %j', (row) =>
  expect(check(row)).rejects.toMatchObject({ code: 'input' }),
);

test('agrees with brute force', async () => {
  const step = (held, { f }) => (held === (f === 'acquire') ? undefined : !held);
  const seen = await compare({
    runs: 3000,
    generate: (random) => randomHistory(random, 8, () => [pick(['acquire', 'release'], random)]),
    check: checkMutex,
    accepts: (operations) => bruteForce(operations, false, step),
    inspect({ anomaly, operations }) {
      if (anomaly) expect(bruteForce(operations, false, step)).toBe(false);
    },
  });
  expect(rare(seen, 100, 'two-holders', 'release-of-free-lock')).toEqual([]);
});
