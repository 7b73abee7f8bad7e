import { expect, it } from 'vitest';
import { StartQueue } from '../../../src/testing/clients/own/start-queue.js';

it('starts the first program alone, then a few at once, and spare ones last and alone', async () => {
  let anyRuns = false;
  const queue = new StartQueue(() => anyRuns);
  const begun = [];
  for (const name of 'aXYbcdef') void queue.turn(/[XY]/.test(name)).then(() => begun.push(name));
  const rounds = [];
  while ((await Promise.resolve(), begun.length > 0)) {
    const round = begun.splice(0);
    rounds.push(round.join(''));
    anyRuns = true;
    round.forEach(() => queue.done());
  }
  expect(rounds).toEqual(['a', 'bcde', 'f', 'X', 'Y']);
});
