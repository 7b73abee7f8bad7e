import { expect, it } from 'vitest';
import { withDeletionApart } from '../../../src/checking/checkers/register-deletion.js';
import { accessesOf, EMPTY } from '../../../src/checking/checkers/register-steps.js';
import { checkRegister } from '../../../src/checking/checkers/register.js';
import {
  bruteForce,
  BUDGET,
  compare,
  history,
  pick,
  randomHistory,
  rare,
  registerStep,
} from './histories.js';

const write = (from, value, outcome = 'ok') => [from, from + 1, 'write', value, outcome];
const read = (from, value, to = from + 1) => [from, to, 'read', undefined, 'ok', value];
const isApart = (operations) => {
  const accesses = accessesOf(operations);
  const deletes = (list) => list.some(({ puts }) => puts === EMPTY);
  return deletes(accesses) && !deletes(withDeletionApart(accesses));
};

it.each([
  [undefined, read(6, null), write(8, 2), read(10, 2)],
  ['stale-read', read(6, 1), read(8, null)],
  ['lost-write', write(6, 2), read(8, null)],
])('finds %s after a delete', async (anomaly, ...rows) => {
  const operations = history(read(0, null), write(2, 1), write(4, null), ...rows);
  const { verdict, violations } = await checkRegister(operations, BUDGET);
  expect([verdict, violations[0]?.anomaly]).toEqual([anomaly ? 'invalid' : 'valid', anomaly]);
  expect(isApart(operations)).toBe(true);
});

it.each([
  ['two deletes', write(6, null)],
  ['a read that may have seen the start or the delete', read(0, null, 9)],
])('leaves %s to the general search', (_, row) => {
  expect(isApart(history(write(2, 1), write(4, null), row))).toBe(false);
});

it('agrees with a brute-force search', async () => {
  let apart = 0;
  const generate = (random) => {
    let values = 0;
    const any = () => pick([null, null, 1, 2], random);
    const operations = randomHistory(random, 7, () => {
      const f = pick(['read', 'read', 'write', 'write', 'cas', 'delete'], random);
      if (f === 'read') return [f, undefined, any()];
      if (f === 'cas') return [f, [any(), ++values], random() < 0.3 ? false : undefined];
      return ['write', f === 'delete' ? null : ++values];
    });
    apart += Number(isApart(operations));
    return operations;
  };
  const accepts = (operations) => bruteForce(operations, null, registerStep);
  const seen = await compare({ runs: 3000, generate, check: checkRegister, accepts });
  expect(rare(seen, 100)).toEqual([]);
  expect(apart).toBeGreaterThan(300);
});
