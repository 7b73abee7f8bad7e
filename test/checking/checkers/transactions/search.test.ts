import { describe, expect, test } from 'vitest';
import { pairEvents } from '../../../../src/checking/history/pair.js';
import { between, seededRandom, shuffled } from '../../../../src/util/random.js';
import { BUDGET } from '../histories.js';
import { simulateDatabase } from './database.js';
import { check, transactions } from './notation.js';

const SEEDS = Number(process.env.TRANSACTION_SEEDS ?? 120) / 10;

/** A correct history in which real time gives no hint of the order. */
function scrambled(level, seed, count) {
  const shape = { model: 'rw-register', level, seed, transactions: count, keys: 5 };
  return shuffled(pairEvents(simulateDatabase(shape)), seededRandom(seed)).map((each, index) => ({
    ...each,
    invokeIndex: 2 * index,
    completeIndex: 2 * index + 1,
  }));
}

/**
 * A history that is serializable exactly if the formula can be satisfied. Each variable is a key with
 * two writers, whose order is its value. Each literal is another such key, one of whose orders needs
 * the literal to be true. The other orders of a clause's keys form a cycle.
 */
function historyOfFormula(variables, clauses) {
  const steps = new Map();
  const add = (name, step) => steps.set(name, [...(steps.get(name) ?? []), step]);
  let edges = 0;
  const precede = (a, b) => {
    add(a, `e${++edges}=1`);
    add(b, `e${edges}:1`);
  };
  // Either `${key}r0` comes before `${key}w1`, or `${key}r1` before `${key}w0`.
  const choice = (key) => {
    for (const side of [0, 1]) {
      add(`${key}w${side}`, `${key}=${side}`);
      add(`${key}r${side}`, `${key}:${side}`);
    }
  };
  for (let variable = 0; variable < variables; variable++) choice(`v${variable}`);
  clauses.forEach((clause, number) => {
    clause.forEach(([variable, value], index) => {
      const [key, next] = [index, (index + 1) % clause.length].map((i) => `c${number}l${i}`);
      choice(key);
      precede(`${key}w1`, `${next}r0`);
      precede(`${key}w0`, `v${variable}r${value}`);
      precede(`v${variable}w${1 - value}`, `${key}r1`);
    });
  });
  return transactions([...steps.values()].map((each) => each.join(' ')).join('|'));
}

function randomFormula(variables, count, random) {
  const all = Array.from({ length: variables }, (_, variable) => variable);
  return Array.from({ length: count }, () =>
    shuffled(all, random)
      .slice(0, 3)
      .map((variable) => [variable, between(0, 1, random)]),
  );
}

describe('the search for a version order', () => {
  test.each(['snapshot-isolation', 'serializable'])(
    'finds one for %s without help from real time',
    async (level) => {
      for (let seed = 0; seed < SEEDS; seed++) {
        const { verdict } = await check('rw-register', scrambled(level, seed, 40), level);
        expect(verdict, `seed ${seed}`).toBe('valid');
      }
    },
  );

  test('agrees with a truth table on histories that encode formulas', async () => {
    const verdicts = new Set();
    for (let seed = 0; seed < SEEDS / 2; seed++) {
      const clauses = randomFormula(3, 14, seededRandom(seed));
      const satisfies = (bits) =>
        clauses.every((clause) =>
          clause.some(([variable, value]) => ((bits >> variable) & 1) === value),
        );
      const expected = [...Array(8).keys()].some(satisfies) ? 'valid' : 'invalid';
      const { verdict } = await check('rw-register', historyOfFormula(3, clauses), 'serializable');
      expect(verdict, `seed ${seed}`).toBe(expected);
      verdicts.add(verdict);
    }
    expect(verdicts.size).toBe(2);
  });

  const hard = historyOfFormula(60, randomFormula(60, 300, seededRandom(1)));

  test.each([
    ['time', { timeMs: 0 }],
    ['memory', { memoryBytes: 1000 }],
  ])('answers unknown at the %s limit', async (limit, budget) => {
    const result = await check('rw-register', hard, 'serializable', { ...BUDGET, ...budget });
    expect(result.verdict).toBe('unknown');
    expect(result.reason).toContain(`The ${limit} limit`);
  });

  test('stops on abort', async () => {
    const controller = new AbortController();
    const result = check('rw-register', hard, 'serializable', {
      ...BUDGET,
      signal: controller.signal,
    });
    controller.abort();
    await expect(result).rejects.toMatchObject({ code: 'aborted' });
  });
});

test('a cycle through 20,000 transactions needs no deep stack', async () => {
  const count = 20_000;
  const ring = Array.from({ length: count }, (_, key) => `k${key}=1 k${(key + 1) % count}:1`);
  const { violations } = await check('rw-register', transactions(ring.join('|')));
  expect(violations.map(({ anomaly, cycle }) => [anomaly, cycle.length])).toEqual([['G1c', count]]);
});

test('a write lost within a long run of updates is shown with only its neighbours', async () => {
  const updates = Array.from({ length: 2000 }, (_, value) => `x:${value || null} x=${value + 1}`);
  const { violations } = await check(
    'rw-register',
    transactions(updates.toSpliced(700, 0, 'x=-1').join(';')),
  );
  expect(violations.map(({ anomaly }) => anomaly)).toEqual(['G-single-realtime']);
  expect(violations[0].operations.map(({ process }) => process)).toEqual([699, 700, 701]);
});
