import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Queue } from '../../src/util/queue.js';

test('shared tasks overlap, the others run alone, and a failure holds nobody up', async () => {
  const queue = new Queue();
  const log = [];
  const task = (name) => async () => {
    log.push(`+${name}`);
    await nextTurn();
    log.push(`-${name}`);
    if (name === 'c') throw new Error('c failed');
  };
  const results = await Promise.allSettled([
    queue.share(task('a')),
    queue.share(task('b')),
    queue.run(task('c')),
    queue.share(task('d')),
    queue.run(task('e')),
  ]);
  expect(log.join(' ')).toBe('+a +b -a -b +c -c +d -d +e -e');
  expect(results.filter(({ status }) => status === 'rejected')).toHaveLength(1);
});
