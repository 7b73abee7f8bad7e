import { expect, test } from 'vitest';
import { linearizable } from '../../src/checkers/linearizable.js';
import { BUDGET, history } from './histories.js';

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
