import { expect, it } from 'vitest';
import { drawValues } from '../../../src/testing/hunts/vary.js';

const VARY = { every: [5, 50], mode: ['a', 'b', 'c'] };
const seeds = (first, count) => Array.from({ length: count }, (_, index) => first + index);
const setsOf = (all) => new Set(all.map((seed) => JSON.stringify(drawValues(seed, VARY))));

it('gives seven seeds in a row one set of values', () => {
  for (const first of [-6, 1, 8, 700_001]) expect(setsOf(seeds(first, 7)).size).toBe(1);
  expect(drawValues(0, VARY).every).toBeOneOf(VARY.every);
});

it('tries each value before it repeats one', () => {
  for (const first of [1, 22, 43, 2101]) {
    const modes = [0, 7, 14].map((step) => drawValues(first + step, VARY).mode);
    expect(modes.sort()).toEqual(VARY.mode);
  }
});

it('reaches every combination, also in every second round of the themes', () => {
  expect(setsOf(seeds(0, 40).map((round) => 1 + 14 * round)).size).toBe(6);
});

it('draws the same for one parameter when another is fixed', () => {
  for (const seed of seeds(1, 100))
    expect(drawValues(seed, { mode: VARY.mode }).mode).toBe(drawValues(seed, VARY).mode);
});

it('draws what it drew, since users keep seeds', () => {
  const drawn = seeds(0, 6).map((block) => Object.values(drawValues(1 + 7 * block, VARY)).join(''));
  expect(drawn.join(' ')).toMatchInlineSnapshot(`"50a 5c 5b 50c 5a 50b"`);
});
