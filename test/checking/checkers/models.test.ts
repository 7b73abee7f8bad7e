import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkHistory } from '../../../src/checking/checkers/models.js';
import { describeOperation } from '../../../src/checking/checkers/describe.js';
import { scratchFolder } from '../../support/scratch.js';
import { history } from './histories.js';
import { recordedHistories, WHY_SKIPPED } from './recorded.js';

test('the histories that Jepsen recorded get their known verdicts', async ({ skip }) => {
  const recorded = recordedHistories();
  if (recorded.length === 0) {
    process.stderr.write(`SKIPPED the recorded Jepsen histories: ${WHY_SKIPPED}.\n`);
    skip(WHY_SKIPPED);
  }
  for (const { name, path, verdict } of recorded) {
    const result = await checkHistory({ path, model: 'register' });
    expect(result.verdict, name).toBe(verdict);
    expect(result.violations[0]?.operations.length ?? 0, name).toBeLessThanOrEqual(16);
  }
});

test.each(['register', 'lease', 'reservation'])(
  'a run that recorded nothing is unknown to %s',
  async (model) => {
    const path = join(scratchFolder(), 'history.jsonl');
    writeFileSync(path, '{"format":"allocdb-qemu-testbed-history","version":1}\n');
    expect((await checkHistory({ path, model })).verdict).toBe('unknown');
  },
);

test.each([
  [{ model: 'toString' }, /no model "toString"/],
  [{ timeLimit: 'soon' }, /not a valid time limit/],
  [{ memoryLimit: 'lots' }, /not a valid memory limit/],
  [{ initial: [2 ** 53] }, /--initial holds a number that is too large/],
  [{ initial: NaN }, /--initial holds NaN/],
  [{ totl: 10 }, /no option "totl"/],
  [{ consistancy: 'serializable' }, /no option "consistancy"/],
  [{}, /no such file/],
])('refuses the request %j', async (request, message) => {
  const path = join(scratchFolder(), 'absent');
  await expect(checkHistory({ path, model: 'register', ...request })).rejects.toThrow(message);
});

test('describes an operation in one line that is safe for a terminal', () => {
  const [read, cas] = history(
    [1, 2.5, 'read', undefined, 'ok', null, 'a'],
    [3, 4, 'cas', [1, 2], 'unknown'],
  );
  expect(describeOperation({ ...read, replica: 2 })).toBe(
    'process 0: read → null (key a, replica 2, 1.0 to 2.5 ms)',
  );
  expect(describeOperation({ ...cas, invokeTime: undefined, error: 'no\n\x1b[2J' })).toBe(
    'process 1: cas [1,2] → unknown (events 3 to 4, no\\u000a\\u001b[2J)',
  );
});

test('describes a transaction step by step', () => {
  const steps = (list) => [
    ['append', 'x', 2],
    ['r', 3, list],
  ];
  const operations = history(
    [1, 2, 'txn', steps(null), 'ok', steps([4, 5])],
    [3, 4, 'txn', steps(null), 'fail'],
  );
  expect(operations.map(describeOperation)).toEqual([
    'process 0: txn [append x 2, r 3 → [4,5]] (1.0 to 2.0 ms)',
    'process 1: txn [append x 2, r 3] → failed (3.0 to 4.0 ms)',
  ]);
});
