import { describe, expect, test } from 'vitest';
import { calls, check, ednLines, textOf, verdictOf } from '../history/files.js';

const edn = (...rows) => ednLines(...calls(...rows));
const toJson = (text) =>
  JSON.parse(
    text
      .replace(/nil/g, 'null')
      .replace(/:(\w+)/g, '"$1"')
      .replace(/ /g, ','),
  );
const json = (...rows) =>
  rows.flatMap(([f, input, output = input]) => [
    { process: 0, type: 'invoke', f, value: toJson(input) ?? undefined },
    { process: 0, type: 'ok', f, value: toJson(output) },
  ]);
const log = (...rows) => `${calls(...rows).join('\n')}\n`;

test('a write whose value came with the answer can be lost', async () => {
  expect((await check(textOf('value-at-completion.edn'))).violations).toMatchObject([
    { anomaly: 'lost-write' },
  ]);
});

describe.each(Object.entries({ edn, json, log }))('in %s', (_, format) => {
  test.each([
    ['register', [['write', 'nil', '5']], 'read', 'nil', '5', 'nil'],
    ['register', [['write', 'nil', 'false']], 'read', 'nil', 'false', 'nil'],
    ['register', [['write', '[1 nil]', '[1 5]']], 'read', '[1 nil]', '[1 5]', '[1 nil]'],
    ['register', [['write', '[nil nil]', '[1 5]']], 'read', '[nil nil]', '[1 5]', '[1 nil]'],
    [
      'register',
      [
        ['write', '1'],
        ['cas', '[1 nil]', '[1 5]'],
      ],
      'read',
      'nil',
      '5',
      'nil',
    ],
    [
      'register',
      [
        ['write', '1'],
        ['cas', 'nil', '[1 5]'],
      ],
      'read',
      'nil',
      '5',
      '1',
    ],
    ['set', [['add', 'nil', '5']], 'read', 'nil', '[5]', '[]'],
    [
      'set',
      [
        ['add', '5'],
        ['remove', 'nil', '5'],
      ],
      'read',
      'nil',
      '[]',
      '[5]',
    ],
    ['counter', [['add', 'nil', '5']], 'read', 'nil', '5', '0'],
    [
      'list-append',
      [['txn', '[[:append 1 nil]]', '[[:append 1 5]]']],
      'txn',
      '[[:r 1 nil]]',
      '[[:r 1 [5]]]',
      '[[:r 1 []]]',
    ],
    [
      'rw-register',
      [['txn', '[[:w 1 nil]]', '[[:w 1 5]]']],
      'txn',
      '[[:r 1 nil]]',
      '[[:r 1 5]]',
      '[[:r 1 nil]]',
    ],
  ])('%s takes the value of %j', async (model, changes, f, input, right, wrong) => {
    expect(await verdictOf(format(...changes, [f, input, right]), model)).toBe('valid');
    expect(await verdictOf(format(...changes, [f, input, wrong]), model)).toBe('invalid');
  });
});

test.each([
  [
    'true',
    [
      ['write', '1', 'true'],
      ['write', 'nil', 'true'],
    ],
  ],
  [
    '"OK"',
    [
      ['write', '1', '"OK"'],
      ['write', 'nil', '"OK"'],
    ],
  ],
  [
    'a revision',
    [
      ['write', '1', '41'],
      ['write', 'nil', '42'],
    ],
  ],
])('a write of nil that is answered with %s writes nil', async (_, rows) => {
  expect(await verdictOf(edn(...rows, ['read', 'nil']))).toBe('valid');
});

test.each([
  ['is not taken for a write of nil', ['write', 'nil', ':timed-out', 'info'], 'nil', 'unknown'],
  ['may have written anything', ['write', 'nil', 'nil', 'info'], '7', 'unknown'],
  ['need not have happened', ['write', 'nil', ':timed-out', 'info'], '5', 'valid'],
  ['counts with its value', ['write', 'nil', '"b"', 'info'], '"b"', 'valid'],
  ['excuses nothing if its value is known', ['write', 'nil', '7', 'info'], 'nil', 'invalid'],
  ['excuses nothing if it failed', ['write', 'nil', 'nil', 'fail'], 'nil', 'invalid'],
])('a write without an answer %s', async (_, write, seen, verdict) => {
  expect(await verdictOf(edn(['write', 'nil', '5'], write, ['read', 'nil', seen]))).toBe(verdict);
});

test('such a change excuses no earlier violation, and an add no lost element', async () => {
  expect(
    await verdictOf(edn(['write', 'nil', '5'], ['read', 'nil'], ['write', 'nil', 'nil', 'info'])),
  ).toBe('invalid');
  const adds = [
    ['add', 'nil', '5'],
    ['add', 'nil', 'nil', 'info'],
  ];
  expect(await verdictOf(edn(...adds, ['read', 'nil', '[]']), 'set')).toBe('invalid');
  expect(await verdictOf(edn(...adds, ['read', 'nil', '[5 6]']), 'set')).toBe('unknown');
});

test('the only late value may be that of a write without an answer', async () => {
  const rows = [
    ['write', '1'],
    ['write', 'nil', '"b"', 'info'],
  ];
  expect(await verdictOf(edn(...rows, ['read', 'nil', '"b"']))).toBe('valid');
});
