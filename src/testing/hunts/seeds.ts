import { inputError, invalidValue } from '../../util/errors.js';
import { MAX_SEED } from '../../util/random.js';

/** Both ends are included. A hunt that only a budget ends has no `last`. */
export interface Seeds {
  first: number;
  last?: number;
}

/** `index` counts from 1. */
export interface Shard {
  index: number;
  count: number;
}

/** From `7`, `1-200`, or `7-` for those from 7 on. */
export function parseSeeds(value: string | number): Seeds {
  const [, from, dash, to] = /^(\d+)\s*(?:(-)\s*(\d+)?)?$/.exec(String(value).trim()) ?? [];
  const first = Number(from);
  const last = dash === undefined ? first : to === undefined ? undefined : Number(to);
  if (first <= (last ?? MAX_SEED) && (last ?? 0) <= MAX_SEED) return { first, last };
  const hint = `Give one seed, a range such as 1-200, or 7- for all from 7 on. Seeds go up to ${MAX_SEED}.`;
  throw invalidValue('range of seeds', value, hint);
}

export function parseShard(value: string, seeds: Seeds | undefined): Shard {
  const [index = 0, count = 0] =
    /^(\d{1,6})\/(\d{1,6})$/.exec(String(value).trim())?.slice(1).map(Number) ?? [];
  if (index < 1 || index > count) {
    throw invalidValue('shard', value, 'Write it as 3/8 for the third of eight. The first is 1.');
  }
  if (seeds?.last === undefined) {
    const hint = 'Give every shard the same range, as in --seeds 1-400.';
    throw inputError('A shard needs a range of seeds to take its share of.', hint);
  }
  if (count > countOf(seeds)) {
    const message = `${countOf(seeds)} seeds are too few for ${count} shards.`;
    throw inputError(message, 'Give more seeds, or fewer shards.');
  }
  return { index, count };
}

/** Seeds in a row, since those take the themes in turn, and so make shares of about equal length. */
export function shareOf(seeds: Seeds, shard: Shard | undefined): Seeds {
  if (shard === undefined) return seeds;
  const startOf = (index: number): number =>
    seeds.first + Math.floor((index * countOf(seeds)) / shard.count);
  return { first: startOf(shard.index - 1), last: startOf(shard.index) - 1 };
}

export function countOf({ first, last = Infinity }: Seeds): number {
  return last - first + 1;
}

/** The ranges of `seeds` that are not among `present`, which is in order. */
export function gapsIn({ first, last }: Seeds, present: readonly number[]): Seeds[] {
  const gaps: Seeds[] = [];
  let next = first;
  for (const seed of last === undefined ? [] : [...present, last + 1]) {
    if (seed > next) gaps.push({ first: next, last: seed - 1 });
    next = seed + 1;
  }
  return gaps;
}

export function formatSeeds({ first, last }: Seeds): string {
  return first === last ? String(first) : `${first}-${last ?? ''}`;
}
