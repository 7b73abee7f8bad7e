import { describe, expect, test } from 'vitest';
import { LEVELS } from '../../../../src/checking/checkers/transactions/anomalies.js';
import { bruteForce } from './brute-force.js';
import { check, transactions } from './notation.js';

const [RC, SI, SERIAL, STRICT] = LEVELS;

/** The anomaly, the weakest level that forbids it, its words, a history, and the processes shown. */
// prettier-ignore
const ANOMALIES = {
  'list-append': [
    ['garbage-read', RC, 'Garbage read', 'x+1 | x:[1,9]', [1]],
    ['duplicate-elements', RC, 'applied twice', 'x+1 | x:[1,1]', [0, 1]],
    ['G1a', RC, 'Aborted read', 'fail x+1 | x+2 | x:[1,2]', [0, 2]],
    ['G1b', RC, 'Intermediate read', 'x+1 x+2 | x:[1]', [0, 1]],
    ['G1b', RC, 'Intermediate read', 'unknown x+1 x+2 | x:[1]', [0, 1]],
    ['internal', RC, 'did not read its own', 'x+1 x:[]', [0]],
    ['internal', RC, 'before making it', 'x:[1] x+1', [0]],
    ['incompatible-order', RC, 'disagree', 'x+1 | x+2 | x:[1,2] | x:[2,1]', [2, 3]],
    ['incompatible-order', RC, 'had been read was lost', 'x+1; x:[1]; x+2; x+3; x:[2,3]', [1, 4]],
    ['incompatible-order', RC, 'dropped or reordered', 'x+1 x+2 | x:[2]', [0, 1]],
    ['G0', RC, 'Write cycle', 'x+1 y+1 | x+2 y+2 | x:[1,2] y:[2,1]', [0, 1, 2]],
    ['G0', RC, 'Write cycle', 'x+1 x+3 | x+2 | x:[1,2,3]', [0, 1, 2]],
    ['G1c', RC, 'Circular', 'x+1 y:[1] | y+1 x:[1]', [0, 1]],
    ['lost-update', SI, 'Lost update', 'x:[] x+1 | x:[] x+2', [0, 1]],
    ['non-repeatable-read', SI, 'Non-repeatable', 'x+1 | x:[] x:[1]', [1]],
    ['G-single', SI, 'Read skew', 'x+1 y+1 | x:[1] y:[]', [0, 1]],
    ['G-single', SI, 'Read skew', 'unknown x+1 y+1 | x:[1] y:[]', [0, 1]],
    ['G-single', SI, 'Lost update', 'x+1 | x:[] x+2 | x:[1,2]', [0, 1, 2]],
    // No read orders the appends to z, and either order closes a cycle.
    ['G-single', SI, 'no other order', 'x:[] y+1 z+1 | y:[] x+1 z+2 | w+1', [0, 1]],
    ['G-nonadjacent', SI, 'Long fork', 'x+1 | y+1 | x:[1] y:[] | x:[] y:[1]', [0, 1, 2, 3]],
    ['G2-item', SERIAL, 'Write skew', 'x:[] y+1 | y:[] x+1', [0, 1]],
    ['G0-realtime', STRICT, 'Reordered', 'x+1; x+2; x:[2,1]', [0, 1, 2]],
    ['G1c-realtime', STRICT, 'from the future', 'x:[1]; x+1', [0, 1]],
    ['G-single-realtime', STRICT, 'Stale read', 'x+1; y+1; x:[]; x:[1]', [0, 2]],
    ['G-single-realtime', STRICT, 'Stale read', 'unknown x+1; x:[1]; x:[]', [0, 1, 2]],
    ['G-single-realtime', STRICT, 'acknowledged write was lost', 'x+1; x+2; x+3; x:[1,3]', [1, 3]],
    ['G-nonadjacent-realtime', STRICT, 'Long fork', 'slow x:[] y:[1] | slow y+1 | x+1; y:[]', [0, 1, 2, 3]],
    ['G2-item-realtime', STRICT, 'Write skew', 'slow x:[] y+1 | x+1; y:[]', [0, 1, 2]],
    ['G-single-realtime', STRICT, 'Read skew across time', 'slow x:[] y:[1] | x+1; y+1', [0, 1, 2]],
  ],
  'rw-register': [
    ['garbage-read', RC, 'Garbage read', 'x=1; x:2', [1]],
    ['G1a', RC, 'Aborted read', 'fail x=1 | x:1', [0, 1]],
    ['G1b', RC, 'Intermediate read', 'x=1 x=2 | x:1', [0, 1]],
    ['internal', RC, 'did not read its own', 'x=1 | x=2 x:1', [1]],
    ['internal', RC, 'before making it', 'x:1 x=1', [0]],
    ['G1c', RC, 'Circular', 'x=1 y:1 | y=1 x:1', [0, 1]],
    ['lost-update', SI, 'Lost update', 'x=1; x:1 x=2 | x:1 x=3', [1, 2]],
    ['non-repeatable-read', SI, 'Non-repeatable', 'x=1 | x:null x:1', [1]],
    ['G-single', SI, 'Read skew', 'x=1 y=1 | x:1 y:null', [0, 1]],
    ['G-single', SI, 'no other order', 'x=1 y=1 | x=2 y=2 | x:1 y:2 | x=3', [0, 1, 2]],
    ['G-nonadjacent', SI, 'Long fork', 'x=1 | y=1 | x:1 y:null | x:null y:1', [0, 1, 2, 3]],
    ['G2-item', SERIAL, 'Write skew', 'x:null y=1 | y:null x=1', [0, 1]],
    ['G2-item', SERIAL, 'Write skew', 'x=1 y=1; x:1 y=2 | y:1 x=2', [0, 1, 2]],
    ['G1c-realtime', STRICT, 'from the future', 'x:1; x=1', [0, 1]],
    ['G-single-realtime', STRICT, 'Stale read', 'x=1; x=2; y=1; x:1; x:2', [0, 1, 3]],
    ['G-single-realtime', STRICT, 'acknowledged write was lost', 'x=1; x=2; x:1', [0, 1, 2]],
    ['G-single-realtime', STRICT, 'Stale read', 'x=1 | x=2; x:1; x:2', [0, 1, 2, 3]],
  ],
};

// prettier-ignore
const VALID = {
  'list-append': [
    ['an unknown append that never happens', 'unknown x+1; x:[]'],
    ['an unknown append that happens late', 'unknown x+1; x+2; x:[2]; x:[2,1]'],
    ["an unknown transaction's reads say nothing", 'x+1; unknown x:[] y+1; y:[1]'],
    ["a failed transaction's reads say nothing", 'x+1; fail x:[7]; x:[1]'],
    ['a retry of a failed append', 'fail x+1; x+1; fail x+1; x:[1]'],
    ['a read of its own intermediate state', 'x+1 x:[1] x+2; x+3'],
    ['many readers and unread appends', 'x:[] | x:null | x:[] | x:[] x+1 | x+2 | x+3 | x+4'],
    ['elements that are not numbers', 'x+"1"; x+1; x+{"a":1,"b":2}; x:["1",1,{"b":2,"a":1}]'],
  ],
  'rw-register': [
    ['an unknown write that happens late', 'unknown x=1; x=2; x:2; x:1'],
    ['concurrent writes in either order', 'x=1 y=1 | x=2 y=2; x:1 y:1'],
    ['values that are falsy', 'x=0; x:0; x=false; x:false; x=""; x:""'],
  ],
};

describe.each(Object.keys(ANOMALIES))('%s', (model) => {
  test.each(ANOMALIES[model])('finds %s from %s on: %s, in %s', async (...row) => {
    const [anomaly, weakest, words, text, processes] = row;
    const operations = transactions(text);
    for (const level of LEVELS) {
      const forbidden = LEVELS.indexOf(level) >= LEVELS.indexOf(weakest);
      const result = await check(model, operations, level);
      expect(result.verdict, level).toBe(forbidden ? 'invalid' : 'valid');
      expect(bruteForce(operations, level), level).toBe(!forbidden);
      if (level !== weakest) continue;
      const found = result.violations.find((each) => each.anomaly === anomaly);
      expect(found?.message, result.reason).toContain(words);
      expect(found.operations.map(({ process }) => process)).toEqual(processes);
    }
  });

  test.each(VALID[model])('accepts %s', async (_, text) => {
    const result = await check(model, transactions(text));
    expect(result).toEqual({ verdict: 'valid', violations: [], allowed: [] });
  });
});

describe('explanations', () => {
  const stepsOf = ({ cycle }) =>
    cycle.map(({ operation, edge, explanation }) => [operation.process, edge, explanation]);

  test('show write skew beside a valid verdict under snapshot isolation', async () => {
    const result = await check('list-append', transactions('x:[] y+1 | y:[] x+2'), SI);
    expect(result).toMatchObject({ verdict: 'valid', allowed: [{ anomaly: 'G2-item' }] });
    expect(stepsOf(result.allowed[0])).toEqual([
      [0, 'rw', 'T1 read key x as [], without the 2 that T2 appended.'],
      [1, 'rw', 'T2 read key y as [], without the 1 that T1 appended.'],
    ]);
  });

  test("give a reason for each edge of a register's stale read", async () => {
    const { violations } = await check('rw-register', transactions('x=1; x=2; x:1'));
    expect(stepsOf(violations[0])).toEqual([
      [2, 'rw', 'T1 read key x as 1, and T2 overwrote that with 2.'],
      [1, 'realtime', 'T2 completed before T1 began.'],
    ]);
  });

  test('leave out the appends between the two that matter', async () => {
    const text = 'x+1 y+1 | x+2 | x+3 | x+4 y:[] | x:[1,2,3,4]';
    const { violations } = await check('list-append', transactions(text), SI);
    expect(stepsOf(violations[0])).toEqual([
      [3, 'rw', 'T1 read key y as [], without the 1 that T2 appended.'],
      [0, 'ww', 'T2 appended 1 to key x, and T1 appended 4 after it.'],
    ]);
  });

  test('spell out control characters', async () => {
    const { violations } = await check('rw-register', transactions('x:"\\u009b2J"'));
    expect(violations[0].message).toContain('"\\u009b2J"');
  });
});
