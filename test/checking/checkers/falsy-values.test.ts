import { describe, expect, test } from 'vitest';
import { loadChecker } from '../../../src/checking/checkers/models.js';
import { BUDGET, history } from './histories.js';

/** The verdict on calls of `[f, input, output]`, one after another, on the key "". */
async function verdictOf(model, calls, options) {
  const rows = calls.map(([f, input, output], at) => [
    2 * at,
    2 * at + 1,
    f,
    input,
    'ok',
    output,
    '',
  ]);
  return (await (await loadChecker(model, options))(history(...rows), BUDGET)).verdict;
}

/** The calls end with `right`, and then with `wrong` in its place. */
async function expectVerdicts(model, calls, right, wrong, options) {
  expect(await verdictOf(model, [...calls, right], options)).toBe('valid');
  expect(await verdictOf(model, [...calls, wrong], options)).toBe('invalid');
}
const txn = (...steps) => ['txn', steps, steps];
const read = (output) => ['read', null, output];

describe.each([0, '', false])('%j is a value like any other', (value) => {
  test('in a register', async () => {
    await expectVerdicts('register', [['write', value]], read(value), read(null));
    await expectVerdicts('register', [['write', value]], ['cas', [value, 1]], ['cas', [null, 1]]);
    await expectVerdicts('register', [['cas', [value, 1]]], read(1), read(value), {
      initial: value,
    });
  });

  test('in a set', async () => {
    await expectVerdicts('set', [['add', value]], read([value]), read([]));
    await expectVerdicts(
      'set',
      [
        ['add', value],
        ['remove', value],
      ],
      read([]),
      read([value]),
    );
  });

  test('in a watch', async () => {
    const watch = (changes) => ['watch', { after: -1, complete: true }, changes];
    await expectVerdicts('watch', [['write', value, 0]], watch([[0, value]]), watch([]));
  });

  test('in transactions, as a key too', async () => {
    const seeing = (seen) => txn(['r', value, seen]);
    await expectVerdicts(
      'list-append',
      [txn(['append', value, value])],
      seeing([value]),
      seeing([]),
    );
    await expectVerdicts('rw-register', [txn(['w', value, value])], seeing(value), seeing(null));
  });
});

test('a count, a total, a balance and a token may be 0', async () => {
  await expectVerdicts('counter', [['add', -1]], read(0), read(1), { initial: 1 });
  const options = { total: 0, allowNegative: true };
  await expectVerdicts(
    'bank',
    [['transfer']],
    read({ '': 0, b: 0 }),
    read({ '': 0, b: 1 }),
    options,
  );
  await expectVerdicts('bank', [['transfer']], read({ '': 1 }), read({ '': -1, b: 2 }), {
    total: 1,
  });
  await expectVerdicts('lock', [['acquire', 5000, 0]], read(0), read(null));
});

test.each([0, ''])('%j can be the id of a reservation, a holder or an operation', async (id) => {
  const calls = [
    ['create', { operation: 1 }, { result: 'ok' }],
    ['reserve', { operation: id, holder: id }, { result: 'ok', lsn: id, reservation: id }],
  ];
  const held = (reservation) => read({ state: 'reserved', reservation });
  await expectVerdicts('reservation', calls, held(id), held(7));
  const retry = (lsn) => ['reserve', calls[1][1], { result: 'ok', lsn, reservation: id }];
  await expectVerdicts('reservation', calls, retry(id), retry(7));
});
