import { describe, expect, test } from 'vitest';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
import { registerStep } from '../checkers/histories.js';
import { calls, check, ednLines, eventsOf, read, textOf, verdictOf } from './files.js';
import keyedCas from './fixtures/keyed-cas.mjs';

const edn = (...rows) => ednLines(...calls(...rows));
const log = (...rows) => `${calls(...rows).join('\n')}\n`;
const keysOf = async (...given) => (await read(...given)).map(({ key }) => key);

test('the keys 1 and "1" are two keys', async () => {
  const events = eventsOf('ok-other-key.jsonl');
  expect(await keysOf(events)).toEqual(['1', '"1"']);
  // One is never read, and the other never written.
  expect(await verdictOf(events)).toBe('unknown');
  const readOfNumber = (value) => events.slice(2).map((event) => ({ ...event, key: 1, value }));
  expect(await verdictOf([...events, ...readOfNumber(5)])).toBe('valid');
  expect(await verdictOf([...events, ...readOfNumber(null)])).toBe('invalid');
});

test('a string keeps its quotes only beside another key with the same text', async () => {
  const keys = ['1', 2, 1, '"1"', '3', true, 'true', [1], '[1]'];
  const events = keys.map((key, process) => ({ process, type: 'invoke', f: 'read', key }));
  expect(await keysOf(events)).toEqual([
    '"1"',
    '2',
    '1',
    '"\\"1\\""',
    '3',
    'true',
    '"true"',
    '[1]',
    '"[1]"',
  ]);
});

describe.each([
  ['1', '"1"'],
  [':a', '"a"'],
  ['[:a]', '["a"]'],
])('%s and %s', (one, other) => {
  const txn = (write) => (seen) => [
    ['txn', `[[:${write} ${one} 5]]`],
    ['txn', `[[:r ${other} nil] [:r ${one} nil]]`, `[[:r ${other} nil] [:r ${one} ${seen}]]`],
  ];
  test.each([
    [
      'register',
      '5',
      (seen) => [
        ['write', `[${one} 5]`],
        ['read', `[${other} nil]`],
        ['read', `[${one} nil]`, `[${one} ${seen}]`],
      ],
    ],
    [
      'set',
      one,
      (seen) => [
        ['add', one],
        ['add', other],
        ['read', 'nil', `#{${other} ${seen === 'nil' ? '' : seen}}`],
      ],
    ],
    ['list-append', '[5]', txn('append')],
    ['rw-register', '5', txn('w')],
  ])('are two to %s', async (model, right, rows) => {
    for (const format of [edn, log]) {
      expect(await verdictOf(format(...rows(right)), model)).toBe('valid');
      expect(await verdictOf(format(...rows('nil')), model)).toBe('invalid');
    }
  });
});

test('a keyword and a string are two in :key too', async () => {
  const text = [':read', '"read"'].map(
    (key, n) => `{:process ${n} :type "invoke" :f "read" :key ${key}}`,
  );
  expect(await keysOf(text.join('\n'))).toEqual(['read', '"read"']);
});

test('a keyword that only an answer spells as a string is the same value', async () => {
  expect(await verdictOf(edn(['write', ':a'], ['read', 'nil', '"a"']))).toBe('valid');
  expect((await read(edn(['write', '{:name "name"}'])))[0].input).toEqual({ name: 'name' });
});

describe("values and a user's model", () => {
  const store = linearizable(keyedCas);
  const register = linearizable({ initial: null, step: registerStep });
  const pairs = (seen) =>
    edn(['write', '[1 5]'], ['write', '[2 6]'], ['read', '[1 nil]', `[1 ${seen}]`]);

  test('values of shapes that our models lack reach it whole', async () => {
    const text = textOf('keyed-cas.edn');
    expect(await check(text, store)).toMatchObject({ verdict: 'valid' });
    expect(await verdictOf(text.replace('"open"]}]', '"shut"]}]'), store)).toBe('invalid');
    await expect(check(text)).rejects.toMatchObject({
      hint: expect.stringContaining('--keys-in field'),
    });
  });

  test.each([
    ['an answer that is no pair', edn(['read', '[1 nil]', '7']), { input: [1, null], output: 7 }],
    [
      'a read with no value',
      '{:process 0 :type :invoke :f :read} {:process 0 :type :ok :f :read}',
      { output: null },
    ],
  ])('%s is not refused', async (_, text, operation) => {
    const checker = (operations) => ({ verdict: 'valid', violations: [], operations });
    expect((await check(text, checker)).operations).toMatchObject([operation]);
  });

  test.each([
    ['one key', register, 'value'],
    ['the whole store', store, 'field'],
  ])('a model of %s gets pairs as it needs them', async (_, model, keysIn) => {
    for (const [seen, verdict] of [
      [5, 'valid'],
      [6, 'invalid'],
    ]) {
      expect(await check(pairs(seen), model)).toMatchObject({
        verdict,
        warnings: [expect.stringContaining(`--keys-in ${keysIn} if that is right`)],
      });
      const told = await check(pairs(seen), model, { keysIn });
      expect([told.verdict, told.warnings]).toEqual([verdict, undefined]);
    }
  });

  test('pairs that are invalid only as [key value] are refused', async () => {
    const total = linearizable({
      initial: 0,
      step: (sum, { input, output }) => (output?.[1] === sum + input?.[1] ? output[1] : undefined),
    });
    const text = edn(['add', '[:a 1]', '[:a 1]'], ['add', '[:b 2]', '[:b 3]']);
    await expect(check(text, total)).rejects.toMatchObject({
      hint: expect.stringContaining('--keys-in'),
    });
    expect(await verdictOf(text, total, { keysIn: 'field' })).toBe('valid');
  });

  test('--keys-in also tells a built-in model', async () => {
    expect(await verdictOf(pairs(5), 'register', { keysIn: 'field' })).toBe('invalid');
    await expect(read(edn(['write', 5]), { keysIn: 'value' })).rejects.toThrow(
      /line 1: .*not \[key value\]/,
    );
  });
});
