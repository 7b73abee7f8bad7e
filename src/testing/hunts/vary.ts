import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { sha256 } from '../../util/digests.js';
import { seededRandom, shuffled } from '../../util/random.js';

/** The values that a hunt draws from, by the parameter's name. */
export type Vary = Readonly<Record<string, readonly ParameterValue[]>>;

/** A new set of values costs a boot, so this many seeds in a row share one. */
const SEEDS_PER_SET = 7;

/** What is left to draw of a profile's `vary` once the user has fixed some values. Undefined if nothing is. */
export function stillVaried(vary: Vary = {}, fixed: object = {}): Vary | undefined {
  const left = Object.entries(vary).filter(([name]) => !Object.hasOwn(fixed, name));
  return left.length === 0 ? undefined : Object.fromEntries(left);
}

/**
 * A parameter goes through all of its values before it repeats one, so a short hunt misses none. The
 * order is new each time and for each parameter, so a long hunt tries every combination, with every
 * theme. Fixing one parameter does not change what the others draw.
 */
export function drawValues(seed: number, vary: Vary): Record<string, ParameterValue> {
  const block = Math.floor((seed - 1) / SEEDS_PER_SET);
  const drawn = Object.entries(vary).map(([name, values]) => {
    const round = Math.floor(block / values.length);
    const random = seededRandom(parseInt(sha256(`${name} ${round}`).slice(0, 8), 16));
    return [name, shuffled(values, random)[block - round * values.length]];
  });
  return Object.fromEntries(drawn) as Record<string, ParameterValue>;
}
