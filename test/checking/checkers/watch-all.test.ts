import { describe, expect, it } from 'vitest';
import { checkWatch } from '../../../src/checking/checkers/watch.js';
import { BUDGET, history, pick, simulate } from './histories.js';
import { pairEvents } from '../../../src/checking/history/pair.js';

/** Changes are written as `2a 3-`, where a dash is a deletion. In a watch of all keys, a capital is of key y. */
const parse = (text) =>
  (text.match(/\S+/g) ?? []).map(([at, value]) => [Number(at), value === '-' ? null : value]);
const keyOf = (value) => (/[A-Z]/.test(value ?? '') ? 'y' : 'x');
const call = (from, f, input, output, key) => [from, from + 1, f, input, 'ok', output, key];
const write = (from, value, revision) => call(from, 'write', value, revision, keyOf(value));
const remove = (from, revision) => call(from, 'delete', undefined, revision, 'x');
const openRemove = (from) => [from, from + 1, 'delete', undefined, 'unknown', undefined, 'x'];
const watch = (from, after, text) => call(from, 'watch', { after }, parse(text), 'x');
const replay = (from, answer) => call(from, 'watch', { after: 0, complete: true }, answer, 'x');
const withKeys = (text) => parse(text).map(([at, value]) => [at, value, keyOf(value)]);
const all = (from, after, text) => call(from, 'watch-all', { after }, withKeys(text));
const written = [write(0, 'a', 2), write(2, 'B', 3), write(4, 'c', 4)];

async function expectAnomaly(anomaly, ...rows) {
  const { verdict, violations } = await checkWatch(history(...written, ...rows), BUDGET);
  expect([verdict, violations[0]?.anomaly]).toEqual([anomaly ? 'invalid' : 'valid', anomaly]);
}

describe('deletes', () => {
  it.each([
    [undefined, remove(6, 5), write(8, 'd', 6), watch(10, 2, '4c 5- 6d')],
    [undefined, openRemove(6), watch(10, 4, '5-'), watch(12, 2, '4c 5-')],
    [undefined, remove(6, 5), remove(8, false), replay(10, { last: 0 })],
    [undefined, openRemove(6), replay(10, { last: 0 })],
    ['missed-change', remove(6, 5), write(8, 'd', 6), watch(10, 4, '6d')],
    ['unexpected-change', watch(6, 4, '5-')],
    ['unexpected-change', watch(6, 4, '5-'), remove(8, 5)],
    ['unexpected-change', openRemove(6), write(8, 'd', 6), watch(10, 4, '5- 6d 7-')],
    ['divergent-changes', remove(6, 4)],
    ['divergent-changes', remove(6, 5), remove(6, 5)],
    ['revision-went-back', remove(6, 1)],
    ['lost-write', remove(6, false)],
    ['lost-write', replay(6, { last: 0 }), remove(8, 5)],
    ['lost-write', remove(6, 5), write(8, 'd', 6), replay(10, { last: 0 })],
    ['lost-write', remove(6, 5), replay(8, parse('2a 4c'))],
  ])('finds %s in history %#', expectAnomaly);
});

describe('compaction', () => {
  it.each([
    [undefined, call(6, 'watch', { after: 0 }, { compacted: 4 }, 'x'), watch(8, 3, '4c')],
    [undefined, replay(6, { compacted: 4, last: 4, changes: parse('4c') })],
    [undefined, replay(6, { compacted: 5, last: 4 })],
    ['lost-write', replay(6, { compacted: 4, last: 4, changes: [] })],
    ['lost-write', replay(6, { compacted: 5, last: 2 })],
    ['lost-write', remove(6, 5), replay(8, { compacted: 6, last: 4 })],
    [
      'missed-change',
      remove(6, 5),
      write(8, 'd', 6),
      replay(10, { compacted: 5, last: 6, changes: parse('6d') }),
    ],
  ])('finds %s in history %#', expectAnomaly);
});

describe('a watch of all keys', () => {
  const unanswered = [6, 7, 'write', 'D', 'unknown', undefined, 'y'];
  it.each([
    [undefined, all(6, 0, '2a 3B'), all(8, 3, ''), remove(10, 5), all(12, 3, '4c 5-')],
    [undefined, call(6, 'watch-all', { after: 0 }, { compacted: 4 }), all(8, 3, '4c')],
    ['missed-change', all(6, 0, '2a 4c')],
    ['missed-change', unanswered, write(8, 'e', 6), all(10, 4, '6e'), all(12, 4, '5D')],
    ['out-of-order', all(6, 0, '2a 4c 3B')],
    ['out-of-order', all(6, 0, '2a 3B'), all(8, 3, '3B 4c')],
    ['divergent-changes', write(6, 'D', 4), all(8, 0, '2a')],
    ['duplicate-change', all(6, 4, '5c')],
    ['unexpected-change', all(6, 4, '5z')],
    ['unexpected-change', call(6, 'watch-all', { after: 4 }, [[5, 'c', 'other']])],
    ['lost-write', unanswered, all(8, 4, '5D'), call(10, 'delete', undefined, false, 'y')],
  ])('finds %s in history %#', expectAnomaly);

  it('lets two keys share a revision in a history that has none', () =>
    expectAnomaly(undefined, write(6, 'D', 4)));
});

it.each([
  [call(6, 'delete', 'a', 5, 'x')],
  [call(6, 'delete', undefined, true, 'x')],
  [call(6, 'watch-all', { after: 0 }, [[2, 'a']])],
  [call(6, 'watch-all', { after: 0 }, [], 'x')],
  [call(6, 'watch-all', { after: 0, complete: true }, [])],
  [call(6, 'watch', { after: 0 }, { last: 4 }, 'x')],
  [replay(6, { compacted: 4 })],
  [replay(6, { compacted: '4', last: 4 })],
  [replay(6, { compacted: 4, last: 4, chnages: [] })],
  [remove(6, 5), call(8, 'write', null, 6, 'x')],
])('refuses %j', (...rows) =>
  expect(checkWatch(history(...written, ...rows), BUDGET)).rejects.toThrow(
    'The watch model cannot',
  ),
);

/** A store with one log, which it compacts. With `drops`, its watches of all keys leave out deletions. */
const store = (drops) => (random) => {
  const log = [];
  let compacted = 0;
  let values = 0;
  return {
    request() {
      const f = pick(['write', 'write', 'delete', 'watch', 'watch-all'], random);
      const key = f === 'watch-all' ? undefined : pick(['x', 'y', 'z'], random);
      const after = Math.max(0, log.length - Math.floor(random() * 12));
      const complete = f === 'watch' && random() < 0.5;
      return {
        f,
        key,
        value: { write: ++values, watch: { after, complete }, 'watch-all': { after } }[f],
      };
    },
    execute({ f, key, value }) {
      const ok = (answer) => ({ type: 'ok', value: answer });
      const [revision = 0, held = null] = log.findLast((change) => change[2] === key) ?? [];
      if (random() < 0.05) compacted = log.length;
      if (f === 'delete' && held === null) return ok(false);
      if (!f.startsWith('watch')) return ok(log.push([log.length + 1, value ?? null, key]));
      const past = log.slice(Math.max(value.after, compacted - 1));
      const changes = past.filter((change) => change[2] === key).map((each) => each.slice(0, 2));
      if (value.complete && held === null) return ok({ last: 0 });
      if (value.after + 1 < compacted)
        return ok(value.complete ? { compacted, last: revision, changes } : { compacted });
      return ok(f === 'watch' ? changes : past.filter((change) => !drops || change[1] !== null));
    },
  };
};

it.each([
  ['valid', false],
  ['invalid', true],
])('finds a simulated store %s, with calls that time out', async (verdict, drops) => {
  for (let seed = 0; seed < 20; seed++) {
    const operations = pairEvents(simulate(store(drops), { seed, operations: 300 }));
    expect(await checkWatch(operations, BUDGET)).toMatchObject({ verdict });
  }
});
