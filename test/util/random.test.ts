import { expect, test } from 'vitest';
import { MAX_SEED, seededRandom, shuffled } from '../../src/util/random.js';

const draw = (seed, length) => Array.from({ length }, seededRandom(seed));

test('a seed fixes the sequence, which spreads evenly over [0, 1)', () => {
  expect(draw(1, 9)).toEqual(draw(1, 9));
  expect(draw(1, 9)).not.toEqual(draw(2, 9));
  const tenths = Array(10).fill(0);
  for (const value of draw(MAX_SEED, 10_000)) tenths[Math.floor(value * 10)]++;
  expect(tenths.map((count) => Math.round(count / 250))).toEqual(Array(10).fill(4));
});

test('a shuffle reaches every order, and spares its input', () => {
  const items = Object.freeze([1, 2, 3]);
  const random = seededRandom(1);
  const orders = new Set(Array.from({ length: 100 }, () => shuffled(items, random).join('')));
  expect([...orders].sort()).toEqual(['123', '132', '213', '231', '312', '321']);
});
