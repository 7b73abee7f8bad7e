import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkHistory } from '../../../../src/checking/checkers/models.js';
import { scratchFolder } from '../../../support/scratch.js';
import { BUDGET, history } from '../histories.js';
import { check, CHECKERS, transactions } from './notation.js';

describe('bad input', () => {
  const read = ['r', 'x', null];
  // prettier-ignore
  test.each([
    ['list-append', 3, 3, 'its value must be a list'],
    ['list-append', read, read, 'each item of its value must be ["append"'],
    ['list-append', [['w', 'x', 1]], [['w', 'x', 1]], 'each item of its value must be ["append"'],
    ['rw-register', [['append', 'x', 1]], null, 'each item of its value must be ["w"'],
    ['rw-register', [['w', 'x', null]], null, 'null cannot be written'],
    ['list-append', [read], [['r', 'x', 1]], 'a read must return a list'],
    ['list-append', [read], undefined, 'what each read returned'],
    ['list-append', [read], [['r', 'x']], 'needs a value'],
    ['list-append', [read], [['r', 'y', null]], 'must repeat the micro-operations'],
    ['list-append', [read, read], [read], 'must repeat the micro-operations'],
    ['rw-register', [['w', 'x', 1]], [['w', 'x', 2]], 'must repeat the micro-operations'],
  ])('%s refuses %j answered by %j', async (model, input, output, problem) => {
    const operations = history([0, 1, 'txn', input, 'ok', output]);
    await expect(check(model, operations)).rejects.toThrow(problem);
  });

  test.each([
    ['list-append', 'x+1; unknown x+1'],
    ['list-append', 'x+1 x+1'],
    ['rw-register', 'x=1; fail x=1; x=1'],
  ])('%s refuses a value written twice, as in %s', async (model, text) => {
    await expect(check(model, transactions(text))).rejects.toThrow('already wrote 1 to key x');
  });
});

test.each([
  ['fail x+1; unknown x:[]', 'No operation succeeded'],
  ['x+1; x+2', 'read anything'],
])('%s is no evidence', async (text, reason) => {
  const result = await check('list-append', transactions(text));
  expect(result).toMatchObject({ verdict: 'unknown', reason: expect.stringContaining(reason) });
});

test('--initial sets what every register starts as', async () => {
  const checkFromZero = (text) =>
    CHECKERS['rw-register'](transactions(text), BUDGET, { initial: 0 });
  const anomaliesOf = async (text) =>
    (await checkFromZero(text)).violations.map(({ anomaly }) => anomaly);
  expect(await checkFromZero('x:0 x=1; x:1 x=null; x:null')).toMatchObject({ verdict: 'valid' });
  expect(await anomaliesOf('x:0 y=1 | y:0 x=1')).toEqual(['G2-item']);
  expect(await anomaliesOf('x:null')).toEqual(['garbage-read']);
  await expect(checkFromZero('x=0')).rejects.toThrow('0 cannot be written');
});

test('operations with different keys use different stores', async () => {
  const write = [['append', 'x', 1]];
  const read = [['r', 'x', null]];
  const verdictWith = async (key) => {
    const rows = [
      [0, 1, 'txn', write, 'ok', write, 'a'],
      [2, 3, 'txn', read, 'ok', read, key],
    ];
    return (await check('list-append', history(...rows))).verdict;
  };
  expect([await verdictWith('a'), await verdictWith('b')]).toEqual(['invalid', 'valid']);
});

describe("Jepsen's files", () => {
  // Each transaction has two micro-operations, and so looks like a pair of key and value.
  const edn = `
    {:index 0, :time 1, :type :invoke, :process 0, :f :txn, :value [[:r :x nil] [:append :y 1]]}
    {:index 1, :time 2, :type :invoke, :process 1, :f :txn, :value [[:r :y nil] [:append :x 1]]}
    {:index 2, :time 3, :type :info, :process :nemesis, :f :start, :value nil}
    {:index 3, :time 4, :type :ok, :process 0, :f :txn, :value [[:r :x nil] [:append :y 1]]}
    {:index 4, :time 5, :type :ok, :process 1, :f :txn, :value [[:r :y []] [:append :x 1]]}`;
  const events = [
    {
      index: 0,
      type: 'invoke',
      process: 0,
      f: 'txn',
      value: [
        ['r', 'x', null],
        ['append', 'y', 1],
      ],
    },
    {
      index: 1,
      type: 'invoke',
      process: 1,
      f: 'txn',
      value: [
        ['r', 'y', null],
        ['append', 'x', 1],
      ],
    },
    { index: 2, type: 'info', process: 'nemesis', f: 'start', value: null },
    {
      index: 3,
      type: 'ok',
      process: 0,
      f: 'txn',
      value: [
        ['r', 'x', null],
        ['append', 'y', 1],
      ],
    },
    {
      index: 4,
      type: 'ok',
      process: 1,
      f: 'txn',
      value: [
        ['r', 'y', []],
        ['append', 'x', 1],
      ],
    },
  ];
  const asRegisters = (text) =>
    text.replaceAll('append', 'w').replace(/\[\]\]/, text === edn ? 'nil]' : 'null]');

  test.each([
    ['list-append', 'EDN', edn],
    ['list-append', 'JSON', JSON.stringify(events)],
    ['rw-register', 'EDN', asRegisters(edn)],
    ['rw-register', 'JSON', asRegisters(JSON.stringify(events))],
  ])('%s reads %s', async (model, _, text) => {
    const path = join(scratchFolder(), 'history');
    writeFileSync(path, text);
    const skew = [{ anomaly: 'G2-item' }];
    expect(await checkHistory({ path, model })).toMatchObject({
      verdict: 'invalid',
      violations: skew,
    });
    const relaxed = await checkHistory({ path, model, consistency: 'snapshot-isolation' });
    expect(relaxed).toMatchObject({ verdict: 'valid', allowed: skew });
  });
});
