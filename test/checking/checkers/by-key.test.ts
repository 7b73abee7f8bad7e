import { expect, test } from 'vitest';
import { checkRegister } from '../../../src/checking/checkers/register.js';
import { BUDGET, history } from './histories.js';

/** Forty writes at once, and then two winners of one cas: the search has 2^40 sets to rule out. */
const hard = (key) => [
  ...Array.from({ length: 40 }, (_, index) => [0, 1, 'write', index % 20, 'ok', undefined, key]),
  [2, 3, 'cas', [0, -1], 'ok', undefined, key],
  [2, 3, 'cas', [0, -2], 'ok', undefined, key],
];
const easy = (key, seen) => [
  [4, 5, 'write', 1, 'ok', undefined, key],
  [6, 7, 'read', undefined, 'ok', seen, key],
];

test('an invalid key wins over hard keys that come before it', async () => {
  const result = await checkRegister(
    history(...hard('a'), ...hard('b'), ...easy('c', 1), ...easy('d', 2)),
    BUDGET,
  );
  expect(result).toMatchObject({
    verdict: 'invalid',
    keys: { valid: 1, invalid: 1, unknown: 2 },
    violations: [{ key: 'd' }],
  });
});

test('running out of memory is unknown, and the other keys are still checked', async () => {
  const result = await checkRegister(history(...hard('a'), ...easy('b', 1)), {
    ...BUDGET,
    memoryBytes: 2 ** 22,
  });
  expect(result).toMatchObject({ verdict: 'unknown', keys: { valid: 1, unknown: 1 } });
  expect(result.reason).toBe('The memory limit was reached with 1 of 2 keys undecided.');
});

test('running out of time is unknown', async () => {
  const result = await checkRegister(history(...hard('a')), { ...BUDGET, timeMs: 50 });
  expect(result).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringContaining('time limit'),
  });
});

test('an abort gets through to a search under way', async () => {
  const controller = new AbortController();
  setImmediate(() => controller.abort());
  const checking = checkRegister(history(...hard('a')), { ...BUDGET, signal: controller.signal });
  await expect(checking).rejects.toMatchObject({ code: 'aborted' });
});

test('counts every invalid key and shows the first ten', async () => {
  const rows = Array.from({ length: 25 }, (_, key) => easy(`k${key}`, 2)).flat();
  const { keys, violations } = await checkRegister(history(...rows), BUDGET);
  expect([keys.invalid, violations.length]).toEqual([25, 10]);
});

test.each([[[]], [[[0, 1, 'write', 1, 'unknown']]]])(
  'without a success, %j is unknown',
  async (rows) => {
    expect((await checkRegister(history(...rows), BUDGET)).verdict).toBe('unknown');
  },
);
