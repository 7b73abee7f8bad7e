import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { themedDraw } from '../../../src/testing/schedules/draw/themed.js';

export const CLUSTER_THEMES = [
  'failover',
  'stall',
  'straggler',
  'flurry',
  'pile-up',
  'ambush',
  'medley',
];
export const STORAGE_THEMES = ['dropped-writes', 'torn-writes', 'recovery'];

/** The schedules of the first `count` seeds, from `first` on, that have one of these themes. */
export function runsOf(
  themes,
  count,
  shape,
  { first = 1, words = undefined, nextPoint = undefined } = {},
) {
  const kinds = parseKinds(themedDraw, words, shape);
  const runs = [];
  for (let seed = first; runs.length < count; seed++) {
    if (seed > first + 20 * count) throw new Error(`Too few seeds have the themes ${themes}.`);
    const { theme, schedule } = themedDraw.draw(kinds, { ...shape, seed, nextPoint });
    if (themes.includes(theme)) runs.push(schedule);
  }
  return runs;
}
