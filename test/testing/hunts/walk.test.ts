import { expect, it } from 'vitest';
import { describeCrashPoints, sumCrashPoints } from '../../../src/testing/hunts/crash-points.js';
import { amongPlayed, walkFor, withOutcomes } from '../../../src/testing/hunts/walk.js';

const LOG = { at: 'sync', file: 'log/*', count: 100 };
const SNAPSHOT = { at: 'rename', file: 'snap/*.tmp', count: 1 };
const OLD_LOG = { at: 'unlink', file: 'log/*', count: 10 };

const seeing = (...seen) => ({ crashPoints: { seen, reached: [] } });
const nameOf = ({ at, file, nth = 1, after }) => `${at} ${file} ${nth}${after ? ' after' : ''}`;

/** The points that a hunt's runs try, one in each run. Every run sees what `seenIn` gives. */
function walk(runs, activity, seenIn, comes = () => true) {
  const records = [seeing(...seenIn(-1)), seeing(...seenIn(0))];
  for (let seed = 1; seed <= runs; seed++) {
    const { nextPoint, chosen } = walkFor(seed, records, []);
    nextPoint(activity);
    const crashPoints = { seen: seenIn(seed), reached: chosen.filter(comes) };
    records.push({ crashPoints, walked: withOutcomes(chosen, crashPoints) });
  }
  return records.flatMap(({ walked = [] }) => walked);
}

it('tries every point before it repeats one, the rarest first, and a sync on both sides', () => {
  expect(walk(6, 'load', () => [LOG, SNAPSHOT, OLD_LOG]).map(nameOf)).toEqual([
    'rename snap/*.tmp 1',
    'unlink log/* 1',
    'sync log/* 1',
    'rename snap/*.tmp 1',
    'unlink log/* 1',
    'sync log/* 1 after',
  ]);
});

it('leaves out the points that are rarer than asked for', () => {
  const { nextPoint } = walkFor(1, [seeing(LOG, SNAPSHOT, OLD_LOG)], []);
  expect([1, 2, 3].map(() => nextPoint('load', 10).at)).toEqual(['unlink', 'sync', 'unlink']);
});

it('tries a rename first among points that are equally rare, and then an unlink', () => {
  const seen = ['write', 'unlink', 'sync', 'rename'].map((at) => ({ ...SNAPSHOT, at }));
  expect(walk(2, 'load', () => seen).map(({ at }) => at)).toEqual(['rename', 'unlink']);
});

it.each(['recovery', 'first-boot'])(
  'counts up during %s, until a point does not come',
  (during) => {
    const seen = [LOG, { ...SNAPSHOT, during }];
    const tried = walk(
      5,
      during,
      () => seen,
      ({ nth = 1 }) => nth < 3,
    );
    expect(tried.map(({ nth = 1 }) => nth)).toEqual([1, 2, 3, 1, 2]);
    expect(new Set(tried.map((point) => `${point.during} ${point.at}`))).toEqual(
      new Set([`${during} rename`]),
    );
  },
);

it('keeps a point with its action, unless it also comes without one', () => {
  const seen = [{ ...SNAPSHOT, action: 'compact' }, { ...LOG, action: 'compact' }, LOG];
  const { nextPoint } = walkFor(1, [seeing(...seen)], []);
  expect([nextPoint('operation'), nextPoint('load'), nextPoint('recovery')]).toEqual([
    { at: 'rename', file: 'snap/*.tmp', action: 'compact' },
    { at: 'sync', file: 'log/*' },
    undefined,
  ]);
});

it('gives a point that does not come fewer turns, but does not give it up', () => {
  const tried = walk(
    20,
    'load',
    () => [LOG, SNAPSHOT],
    ({ at }) => at === 'sync',
  );
  expect(tried.filter(({ at }) => at === 'rename')).toHaveLength(5);
});

it('does not spend its turns on files with random names', () => {
  const seenIn = (seed) => [LOG, { at: 'write', file: `tmp/${'abc'.repeat(seed + 2)}`, count: 1 }];
  const tried = walk(20, 'load', seenIn, ({ at }) => at === 'sync');
  expect(tried.filter(({ at }) => at === 'write')).toHaveLength(5);
});

it('leaves to another job the point that it is trying, and lets shards begin at different points', () => {
  const records = [seeing(LOG, SNAPSHOT)];
  const first = walkFor(2, records, []).nextPoint('load');
  expect([first.at, walkFor(4, records, [first]).nextPoint('load').at]).toEqual(['rename', 'sync']);
  const alike = [seeing(SNAPSHOT, { ...SNAPSHOT, file: 'log/*' })];
  const firsts = [2, 102, 202, 302, 402, 502].map((seed) =>
    walkFor(seed, alike, []).nextPoint('load'),
  );
  expect(new Set(firsts.map(nameOf)).size).toBe(2);
});

it('passes over a file that no schedule can name', () => {
  const records = [seeing({ ...SNAPSHOT, file: 'a\nb' }, { ...SNAPSHOT, file: '' })];
  expect(walkFor(1, records, []).nextPoint('load')).toBeUndefined();
});

it('sums the points of runs, and counts each run once', () => {
  const landed = { at: 'sync', file: 'log/*' };
  const points = sumCrashPoints([
    {},
    { crashPoints: { seen: [LOG, SNAPSHOT], reached: [landed, { ...landed, after: true }] } },
    seeing({ ...LOG, count: 10 }, { ...LOG, count: 1, during: 'recovery' }),
  ]);
  expect(points).toEqual([
    { ...LOG, runs: 2, reached: 1 },
    { ...SNAPSHOT, runs: 1, reached: 0 },
    { ...LOG, during: 'recovery', count: 1, runs: 1, reached: 0 },
  ]);
  expect(describeCrashPoints(points)).toEqual({ crash_points_seen: 3, crash_points_reached: 1 });
  expect(describeCrashPoints(sumCrashPoints([{}]))).toEqual({});
});

it('does not count a point against its turn if the run never came to its step', () => {
  const chosen = [LOG, SNAPSHOT].map(({ at, file }) => ({ at, file }));
  const steps = chosen.map((point) => ({ fault: { kind: 'crash', ...point } }));
  expect(amongPlayed(chosen, { steps }, [{ step: 0 }])).toEqual([chosen[0]]);
});
