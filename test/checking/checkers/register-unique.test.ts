import { expect, test } from 'vitest';
import { accessesOf, EMPTY, registerSteps } from '../../../src/checking/checkers/register-steps.js';
import { searchUnique } from '../../../src/checking/checkers/register-unique.js';
import { checkRegister } from '../../../src/checking/checkers/register.js';
import { search } from '../../../src/checking/checkers/search.js';
import {
  bruteForce,
  BUDGET,
  compare,
  history,
  pick,
  processesOf,
  randomHistory,
  rare,
  registerStep,
} from './histories.js';
import { openLoop } from './open-loop.js';

const write = (from, to, value, outcome) => [from, to, 'write', value, outcome];
const cas = (from, to, old, next, outcome) => [from, to, 'cas', [old, next], outcome];
const read = (from, to, value) => [from, to, 'read', undefined, 'ok', value];
const refused = (from, to, old) => [from, to, 'cas', [old, 99], 'ok', false];

/** Runs a search to its end. A limit on its pauses is a limit on its work, whatever the host. */
function finish(work, maxPauses = Infinity) {
  for (let pauses = 0; pauses <= maxPauses; pauses++) {
    const { done, value } = work.next();
    if (done) return value;
  }
  throw new Error(`The search paused more than ${maxPauses} times.`);
}

const decide = (operations, maxPauses) =>
  finish(searchUnique(accessesOf(operations), Infinity), maxPauses);
const checkAlone = (operations) => ({ ...decide(operations), violations: [] });
const searchAccepts = (operations) =>
  finish(search(EMPTY, registerSteps(accessesOf(operations)), Infinity)).verdict === 'valid';

/** Adds operations that come one at a time, after all the others. */
function followedBy(operations, ...rows) {
  const shift = 2 * operations.length;
  const later = history(...rows).map((each) => ({
    ...each,
    invokeIndex: each.invokeIndex + shift,
    completeIndex: each.completeIndex + shift,
  }));
  return [...operations, ...later];
}

test.each([
  ['twice', [write(0, 1, 1), cas(2, 3, 1, 2), write(4, 5, 2, 'unknown')]],
  ['that the register starts with', [write(0, 1, null)]],
])('leaves a value that is written %s to the general search', (_, rows) => {
  expect(decide(history(...rows))).toBeUndefined();
});

test.each([
  ['valid', 'began before the write', [write(0, 3, 1), refused(1, 4, 1), read(5, 6, 1)]],
  [
    'valid',
    'an unknown cas explains',
    [write(0, 1, 1), cas(2, 3, 1, 2, 'unknown'), refused(4, 5, 1)],
  ],
  [
    'invalid',
    'needs an unknown write that another has used',
    [write(0, 1, 1, 'unknown'), refused(2, 3, null), write(4, 5, 2), refused(6, 7, 2)],
  ],
  [
    'valid',
    'needs the open write that is due first to be kept for it',
    [
      write(0, 20, 1),
      write(1, 21, 2),
      refused(2, 3, null),
      write(4, 5, 3),
      refused(6, 7, 3),
      refused(8, 9, 2),
    ],
  ],
])('a history is %s with a refusal that %s', (verdict, _, rows) => {
  expect(bruteForce(history(...rows), null, registerStep)).toBe(verdict === 'valid');
  expect(decide(history(...rows)).verdict).toBe(verdict);
});

test('agrees with brute force on arbitrary histories', async () => {
  const generate = (random) => {
    let count = 0;
    return randomHistory(random, 8, () => {
      const seen = pick([null, 1, 1, 2, 2, 3], random);
      const kind = random();
      if (kind < 0.35) return ['write', ++count];
      if (kind < 0.55) return ['cas', [seen, ++count]];
      return kind < 0.7 ? ['read', undefined, seen] : ['cas', [seen, ++count + 0.5], false];
    });
  };
  const accepts = (operations) => bruteForce(operations, null, registerStep);
  const seen = await compare({ runs: 6000, generate, check: checkAlone, accepts });
  expect(rare(seen, 1000)).toEqual([]);
});

test('agrees with the general search on a service that refuses what it should not', async () => {
  const generate = (random, seed) =>
    openLoop({
      seed,
      operations: 10 + (seed % 31),
      open: pick([1, 2, 4, 7], random),
      timeouts: pick([0, 0.1, 0.3], random),
      lies: pick([0.1, 0.5, 1], random),
      stale: pick([0, 0, 0, 0.2], random),
      cas: 0.5,
    });
  const seen = await compare({ runs: 2000, generate, check: checkAlone, accepts: searchAccepts });
  expect(rare(seen, 500)).toEqual([]);
});

test('agrees with the general search where refusals compete for the open writes', async () => {
  const generate = (random) => {
    const span = (from, most) => [from, from + random() * most + 0.01];
    const rows = random() < 0.5 ? [refused(...span(random() * 15, 2), null)] : [];
    for (let value = 1, count = 2 + random() * 7; value < count; value++) {
      const from = random() * 30;
      const most = pick([2, 25], random);
      const outcome = random() < 0.2 ? 'unknown' : 'ok';
      rows.push(
        value > 1 && random() < 0.25
          ? cas(...span(from, most), Math.ceil(random() * (value - 1)), value, outcome)
          : write(...span(from, most), value, outcome),
      );
      if (random() < 0.25) rows.push(read(...span(from + random() * most, 4), value));
      while (random() < 0.65) rows.push(refused(...span(from + random() * (most + 8), 2), value));
    }
    return history(...rows);
  };
  const seen = await compare({ runs: 6000, generate, check: checkAlone, accepts: searchAccepts });
  expect(rare(seen, 1000)).toEqual([]);
});

test.each([
  { open: 10, timeouts: 0.02, writes: 0.05, cas: 0.5 },
  { open: 100, timeouts: 0 },
  { open: 100, timeouts: 0.3 },
  { open: 300, timeouts: 0.1, writes: 0.1, cas: 0.8 },
])('decides 5,000 operations on one key with little work: %j', (load) => {
  const operations = openLoop({ seed: 1, operations: 5000, ...load });
  expect(decide(operations, 50).verdict).toBe('valid');
  const lie = [write(0, 1, -1), refused(2, 3, -1), read(4, 5, -1)];
  expect(decide(followedBy(operations, ...lie), 50).verdict).toBe('invalid');
});

test('shows a violation that the general search does not reach', async () => {
  const noise = openLoop({ seed: 1, operations: 2000, open: 100 });
  const rows = [write(0, 1, -1), refused(2, 3, -1), read(4, 5, -1)];
  const { verdict, violations } = await checkRegister(followedBy(noise, ...rows), BUDGET);
  expect(verdict).toBe('invalid');
  expect(processesOf(violations[0]).slice(-3)).toEqual([0, 1, 2]);
  expect(violations[0].operations).toContain(violations[0].culprit);
});

test('is unknown once its choices outgrow the memory limit', async () => {
  const operations = openLoop({ seed: 1, operations: 2000, open: 10, writes: 0.05, cas: 0.5 });
  const { verdict, reason } = await checkRegister(operations, { ...BUDGET, memoryBytes: 100 });
  expect([verdict, reason]).toEqual(['unknown', expect.stringContaining('memory limit')]);
});
