import { expect, it } from 'vitest';
import { backoffEndMs } from '../../../src/testing/failures/backoff.js';
import { waitForPositions } from '../../../src/testing/failures/behind.js';

it.each([
  ['no fault', [], 0],
  ['one cut', [[4, 33]], 62],
  ['a cut longer than the longest wait of TCP', [[0, 300]], 420],
  [
    'a second cut before TCP has tried again',
    [
      [0, 10],
      [15, 20],
    ],
    40,
  ],
  [
    'a cut inside another',
    [
      [0, 10],
      [2, 3],
    ],
    20,
  ],
  [
    'cuts that are far apart',
    [
      [0, 10],
      [30, 32],
    ],
    34,
  ],
])('after %s, a connection may be silent as long again', (_, spans, seconds) => {
  const faults = spans.map(([from, to]) => ({
    targets: [1],
    triedMs: 1000 * from,
    endMs: 1000 * to,
  }));
  expect(backoffEndMs(faults)).toBe(1000 * seconds);
});

it('a replica is not behind while its connection may be silent', async () => {
  const behindUntil = async (backoffEndsAt) => {
    const answers = { 1: ['9'], 2: ['1', '1', '9'] };
    const bed = { guest: (id) => ({ exec: async () => ({ stdout: answers[id].shift() }) }) };
    const patience = { stallLimitMs: 100, backoffEndsAt };
    return (await waitForPositions(bed, [], [1, 2], patience, {})).behind;
  };
  expect(await Promise.all([0, Infinity].map(behindUntil))).toMatchObject([[{ replica: 2 }], []]);
});
