import { expect, it } from 'vitest';
import { checkLock } from '../../../src/checking/checkers/lock.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { BUDGET, compare, history, pick, randomHistory, rare, simulate } from './histories.js';

const acquire = (from, to, token, ttl = 100) => [from, to, 'acquire', ttl, 'ok', token];
const release = (from, to, token, held = true) => [from, to, 'release', token, 'ok', held];
const read = (from, to, token) => [from, to, 'read', undefined, 'ok', token];
const lost = ([from, to, f, input]) => [from, to, f, input, 'unknown'];

it.each([
  [undefined, acquire(0, 1, 5), release(2, 3, 5), acquire(4, 5, 9)],
  [undefined, acquire(0, 1, 5), acquire(90, 100, 9), release(101, 102, 5, false)],
  [undefined, acquire(0, 1, 5), lost(release(2, 3, 5)), acquire(4, 5, 9)],
  [undefined, lost(acquire(0, 1)), read(2, 3, null), read(4, 5, 7)],
  ['two-holders', acquire(0, 1, 5), acquire(50, 51, 9)],
  ['two-holders', acquire(0, 1, 5), acquire(200, 201, 9), release(202, 203, 5)],
  ['token-went-back', acquire(0, 1, 9), acquire(200, 201, 5)],
  ['reused-token', acquire(0, 1, 5), acquire(200, 201, 5)],
  ['lost-lock', acquire(0, 1, 5), read(2, 3, null)],
  ['stale-read', acquire(0, 1, 5), release(2, 3, 5), read(4, 5, 5)],
  ['revived-lock', acquire(0, 1, 5), release(2, 3, 5), release(2, 4, 5)],
  ['unexpected-token', read(0, 1, 5), lost(acquire(2, 3))],
])('finds %s in history %#', async (anomaly, ...rows) => {
  const { verdict, violations } = await checkLock(history(...rows), BUDGET);
  expect([verdict, violations[0]?.anomaly]).toEqual([anomaly ? 'invalid' : 'valid', anomaly]);
});

const TOKENS = [1, 2, 3];
const TTL = 10;

/** Tries every order, every token for an unanswered acquire, and an expiry before every operation. */
function accepts(left, state = { holder: null, last: 0, now: 0, until: 0 }) {
  const required = left.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  const expired = { ...state, holder: null, now: Math.max(state.now, state.until) };
  if (state.holder !== null && accepts(left, expired)) return true;
  return left.some((next) => {
    const { f, input, output, outcome, invokeIndex, invokeTime, completeTime } = next;
    const ok = outcome === 'ok';
    if (outcome === 'fail' || (ok && completeTime < state.now)) return false;
    if (required.some(({ completeIndex }) => completeIndex < invokeIndex)) return false;
    const then = (after) =>
      accepts(
        left.filter((other) => other !== next),
        after,
      );
    if (f === 'read') return ok && output === state.holder && then(state);
    if (f === 'release') {
      if (state.holder !== input) return ok && !output && then(state);
      return (!ok || output) && then({ ...state, holder: null });
    }
    const until = invokeTime + 0.99 * TTL;
    return (ok ? [output] : TOKENS).some(
      (token) =>
        state.holder === null &&
        token > state.last &&
        then({ ...state, holder: token, last: token, until }),
    );
  });
}

it('agrees with a brute-force search, where a TTL counts from its call', async () => {
  const draw = (random) => {
    const token = pick(TOKENS, random);
    return pick(
      [
        ['acquire', TTL, token],
        ['acquire', TTL, token],
        ['release', token, random() < 0.5],
        ['read', undefined, pick([token, null], random)],
      ],
      random,
    );
  };
  const generate = (random) => randomHistory(random, 6, draw);
  const check = (operations, budget) => checkLock(operations, budget, { ttlFrom: 'call' });
  const seen = await compare({ runs: 8000, generate, check, accepts });
  const anomalies = ['two-holders', 'token-went-back', 'lost-lock', 'stale-read'];
  expect(rare(seen, 10, ...anomalies)).toEqual([]);
});

it.each([
  ['valid', 1],
  ['invalid', 0.5],
])('a long history is %s where locks last %d of their TTL', async (verdict, share) => {
  const makeService = (random) => {
    let holder = null;
    let until = 0;
    let count = 0;
    return {
      request: () =>
        pick([{ f: 'acquire', value: 80 }, { f: 'release', value: count }, { f: 'read' }], random),
      execute({ f, value }, time) {
        if (time >= until) holder = null;
        if (f === 'read') return { type: 'ok', value: holder };
        if (f === 'release') return { type: 'ok', value: holder === value && !(holder = null) };
        if (holder !== null) return { type: 'fail' };
        holder = ++count;
        until = time + share * value;
        return { type: 'ok', value: holder };
      },
    };
  };
  const operations = pairEvents(simulate(makeService, { seed: 1, operations: 20_000 }));
  expect((await checkLock(operations, BUDGET)).verdict).toBe(verdict);
});

it.each([
  [[0, 1, 'acquire', undefined, 'ok', 1]],
  [[0, 1, 'release', 1, 'ok']],
  [[0, 1, 'write', 1]],
])('refuses %j', (row) =>
  expect(checkLock(history(row), BUDGET)).rejects.toThrow('The lock model cannot check'),
);
