import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkByKey } from '../../../src/checking/checkers/by-key.js';
import { reserveHeap } from '../../../src/util/heap.js';
import { cli } from '../../support/cli.js';
import { scratchFolder } from '../../support/scratch.js';
import { BUDGET, history } from './histories.js';

const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const call = (f, input, output = input, process = 0) => [
  { process, type: 'invoke', f, value: input },
  { process, type: 'ok', f, value: output },
];
const writes = (f) => (index) =>
  call(
    'txn',
    times(8, (step) => [f, 8 * index + step, 1]),
  );
const atOnce = (calls) => [0, 1].flatMap((half) => calls.map((each) => each[half]));

/** Each is read into a heap of 48 MiB with room to spare, and takes more than that to check. */
test.each([
  ['list-append', () => times(8000, writes('append')).flat()],
  ['rw-register', () => times(8000, writes('w')).flat()],
  [
    'set',
    () =>
      times(400, (read) =>
        call(
          'read',
          null,
          times(1000, (at) => 1000 * read + at),
        ),
      ).flat(),
  ],
  [
    'register',
    () => [
      ...atOnce(times(40, (process) => call('write', process % 20, null, process))),
      ...atOnce(times(2, (process) => call('cas', [0, -1 - process], null, process))),
    ],
  ],
])('%s answers unknown when the heap is full, and names the limit', async (model, events) => {
  const path = join(scratchFolder(), 'history.jsonl');
  writeFileSync(
    path,
    events()
      .map((event) => `${JSON.stringify(event)}\n`)
      .join(''),
  );
  const env = { NODE_OPTIONS: '--max-old-space-size=48' };
  expect(await cli(['check', '--model', model, path], { env })).toMatchObject({
    exitCode: 2,
    stdout: expect.stringMatching(
      /^verdict=unknown\nreason=Node's heap limit of 48 MiB was reached/,
    ),
  });
});

const onKeys = (...keys) => history(...keys.map((key) => [0, 1, 'write', 1, 'ok', undefined, key]));
const takeTooMuch = () => reserveHeap(2 ** 50);

test('a key that fills the heap leaves the others their verdicts', async () => {
  const checkKey = ([{ key }]) => (key === 'large' && takeTooMuch()) || { verdict: 'valid' };
  expect(await checkByKey(onKeys('large', 'small'), BUDGET, checkKey)).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringMatching(/heap limit .* with 1 of 2 keys undecided/),
    keys: { valid: 1, unknown: 1 },
  });
});

test('a violation stands even if there is no memory to explain it', async () => {
  const checkKey = () => ({ verdict: 'invalid', explain: takeTooMuch });
  expect(await checkByKey(onKeys('a'), BUDGET, checkKey)).toMatchObject({
    verdict: 'invalid',
    violations: [{ key: 'a', message: expect.stringMatching(/heap limit/) }],
  });
});
