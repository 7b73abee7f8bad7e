import { expect, it } from 'vitest';
import { checkWatch } from '../../../src/checking/checkers/watch.js';
import { BUDGET, compare, history, pick, randomHistory, rare } from './histories.js';

const write = (from, value, revision) => [from, from + 1, 'write', value, 'ok', revision];
/** Changes are written as `2a 3b`. */
const watch = (from, after, changes, complete) => [
  from,
  from + 1,
  'watch',
  { after, complete },
  'ok',
  (changes.match(/\w+/g) ?? []).map(([revision, value]) => [Number(revision), value]),
];
const written = [write(0, 'a', 2), write(2, 'b', 4), [4, 5, 'write', 'c', 'unknown']];

it.each([
  [undefined, watch(6, 0, '2a'), watch(8, 2, ''), watch(10, 2, '4b 5c')],
  [undefined, watch(6, 0, '2a 4b', true)],
  ['missed-change', watch(6, 0, '4b')],
  ['missed-change', write(6, 'd', 7), watch(8, 4, '5c'), watch(10, 4, '7d')],
  ['lost-write', watch(6, 0, '2a', true)],
  ['out-of-order', watch(6, 0, '4b 2a')],
  ['out-of-order', watch(6, 2, '2a 4b')],
  ['divergent-changes', watch(6, 2, '4c')],
  ['duplicate-change', watch(6, 4, '5b')],
  ['unexpected-change', watch(6, 4, '5z')],
  ['revision-went-back', write(6, 'd', 3)],
])('finds %s in history %#', async (anomaly, ...rows) => {
  const { verdict, violations } = await checkWatch(history(...written, ...rows), BUDGET);
  expect([verdict, violations[0]?.anomaly]).toEqual([anomaly ? 'invalid' : 'valid', anomaly]);
});

it('a complete watch must have the change at revision 0', async () => {
  const { violations } = await checkWatch(
    history(write(0, 'a', 0), watch(2, -1, '', true)),
    BUDGET,
  );
  expect(violations).toMatchObject([{ anomaly: 'lost-write' }]);
});

it.each([{ completed: true }, { 'complete?': true }, { complete: 'true' }, { complete: 0 }])(
  'refuses a watch with %j',
  (fields) =>
    expect(
      checkWatch(history(...written, [6, 7, 'watch', { after: 0, ...fields }, 'ok', []]), BUDGET),
    ).rejects.toThrow('a watch has no fields but "after", and "complete", which is true or false'),
);

const REVISIONS = [1, 2, 3];

/** Tries every order, with every revision for an unanswered write, against a log that only grows. */
function accepts(left, log = []) {
  const required = left.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  return left.some((next) => {
    const { f, input, output, outcome, invokeIndex } = next;
    if (outcome === 'fail' || required.some((each) => each.completeIndex < invokeIndex))
      return false;
    const rest = left.filter((other) => other !== next);
    if (f === 'write') {
      return (outcome === 'ok' ? [output] : REVISIONS).some(
        (revision) =>
          revision > (log.at(-1)?.[0] ?? 0) && accepts(rest, [...log, [revision, input]]),
      );
    }
    if (outcome !== 'ok') return false;
    const due = log.filter(([revision]) => revision > input.after);
    return String(due.slice(0, output.length)) === String(output) && accepts(rest, log);
  });
}

it('agrees with a brute-force search', async () => {
  const generate = (random) => {
    let values = 0;
    const often = (usual) => (random() < 0.85 ? usual : pick(REVISIONS, random));
    return randomHistory(random, 6, () => {
      if (random() < 0.55) return ['write', ++values, often(Math.min(values, 3))];
      const after = pick([0, 0, 1], random);
      const got = REVISIONS.filter((each) => each > after && each <= values && random() < 0.7);
      return ['watch', { after }, got.map((revision) => [revision, often(revision)])];
    });
  };
  const seen = await compare({ runs: 8000, generate, check: checkWatch, accepts });
  const anomalies = ['missed-change', 'divergent-changes', 'revision-went-back'];
  expect(rare(seen, 10, ...anomalies)).toEqual([]);
});

it.each([[write(0, 'a')], [[0, 1, 'watch', undefined, 'ok', []]], [write(6, 'a', 9)]])(
  'refuses %j',
  (row) =>
    expect(checkWatch(history(...written, row), BUDGET)).rejects.toThrow('The watch model cannot'),
);
