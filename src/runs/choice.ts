import { MAX_SEED, type Random } from '../host/random.js';

/** One of `items`, which must not be empty. */
export function pick<T>(items: readonly T[], random: Random): T {
  return items[Math.floor(random() * items.length)] as T;
}

/** A whole number from `least` to `most`, both included. */
export function between(least: number, most: number, random: Random): number {
  return least + Math.floor(random() * (most - least + 1));
}

export function drawSeed(random: Random): number {
  return between(0, MAX_SEED, random);
}
