import { expect, test } from 'vitest';
import { checkBank } from '../../../src/checking/checkers/bank.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { BUDGET, compare, history, pick, processesOf, rare, simulate } from './histories.js';

const reads = (...outputs) =>
  history(...outputs.map((output, at) => [2 * at, 2 * at + 1, 'read', undefined, 'ok', output]));
const check = (operations, options) => checkBank(operations, BUDGET, options);

test('blames the read that differs from the rest, and shows one of those', async () => {
  const { violations } = await check(reads({ a: 9, b: 2 }, { a: 9, b: 1 }, { a: 5, b: 5 }));
  expect(violations).toMatchObject([
    {
      anomaly: 'wrong-total',
      culprit: { process: 0 },
      message: expect.stringMatching(/11, not 10/),
    },
  ]);
  expect(processesOf(violations[0])).toEqual([0, 1]);
});

test.each([
  ['wrong-total', { a: 9 }],
  ['wrong-total', null],
  ['negative-balance', { a: 11, b: -1 }],
  ['negative-balance', [11, -1]],
  ['missing-balance', { a: 10, b: null }],
])('catches a %s in %j', async (anomaly, output) => {
  expect((await check(reads(output), { total: 10 })).violations).toMatchObject([{ anomaly }]);
});

test('allowNegative lists an overdraft as allowed', async () => {
  expect(await check(reads([11, -1], [5, 5]), { allowNegative: true })).toMatchObject({
    verdict: 'valid',
    allowed: [{ anomaly: 'negative-balance' }],
  });
});

test('one read proves something only against a given total', async () => {
  expect((await check(reads([5, 5]))).verdict).toBe('unknown');
  expect((await check(reads([5, 5]), { total: 10 })).verdict).toBe('valid');
});

test.each([[3], [{ a: '1' }], [{ a: 0.1 }]])('refuses a read of %j', (output) =>
  expect(check(reads(output))).rejects.toMatchObject({ code: 'input' }),
);

/** A bank that now and then skips the check for funds, or one half of a transfer. */
const bank = (random) => {
  const balances = [4, 3, 3];
  const account = () => pick([0, 1, 2], random);
  return {
    request: () =>
      random() < 0.5
        ? { f: 'read' }
        : { f: 'transfer', value: { from: account(), to: account(), amount: 1 + 2 * account() } },
    execute({ f, value }) {
      if (f === 'read') return { type: 'ok', value: { ...balances } };
      if (balances[value.from] < value.amount && random() < 0.8) return { type: 'fail' };
      balances[value.from] -= value.amount;
      if (random() < 0.9) balances[value.to] += value.amount;
      return { type: 'ok', value };
    },
  };
};

test.each([10, undefined])('with a total of %s, agrees with brute force', async (total) => {
  const statesWith = (sum) =>
    Array.from({ length: (sum + 1) ** 2 }, (_, n) => [n % (sum + 1), Math.floor(n / (sum + 1))])
      .filter(([a, b]) => a + b <= sum)
      .map(([a, b]) => `${a},${b},${sum - a - b}`);
  const totals = total === undefined ? [...Array(11).keys()] : [total];
  const banks = totals.map((sum) => new Set(statesWith(sum)));
  const seen = await compare({
    runs: 500,
    generate: (_, seed) => pairEvents(simulate(bank, { seed, operations: 14 })),
    check: (operations) => check(operations, { total }),
    accepts: (operations) =>
      banks.some((states) =>
        operations.every(
          ({ f, outcome, output }) =>
            f !== 'read' || outcome !== 'ok' || states.has(Object.values(output).join()),
        ),
      ),
  });
  expect(rare(seen, 20, 'wrong-total', 'negative-balance')).toEqual([]);
});

test.each([[{}], [[]], [null]])('is unknown if every read returned %j', async (nothing) => {
  const rows = [0, 2].map((at) => [at, at + 1, 'read', undefined, 'ok', nothing]);
  expect(await checkBank(history(...rows), BUDGET)).toMatchObject({
    verdict: 'unknown',
    reason: 'No read returned any account in the history.',
  });
});
