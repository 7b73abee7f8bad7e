import { expect, test } from 'vitest';
import { loadChecker } from '../../../src/checking/checkers/models.js';
import { MODEL_NAMES } from '../../../src/checking/checkers/table.js';
import { BUDGET, history } from './histories.js';

/** Runs calls of `[f, input, output, outcome, key]` one after another. */
async function check(model, calls, options) {
  const rows = calls.map(([f, input, output, outcome, key], at) => {
    return [2 * at, 2 * at + 1, f, input, outcome, output, key];
  });
  return (await loadChecker(model, options))(history(...rows), BUDGET);
}
const as = (outcome, [f, input, , , key]) => [f, input, undefined, outcome, key];
const on = (key, [f, input, output, outcome]) => [f, input, output, outcome, key];
const txn = (...steps) => ['txn', steps, steps];
const changes = (count, change) => Array.from({ length: count }, (_, index) => change(index + 2));

/** For each model: a change, a read that shows it, and a read of the initial state. */
const CALLS = {
  register: [
    ['write', 1],
    ['read', null, 1],
    ['read', null, null],
  ],
  set: [
    ['add', 1],
    ['read', null, [1]],
    ['read', null, []],
  ],
  counter: [
    ['add', 1],
    ['read', null, 1],
    ['read', null, 0],
  ],
  bank: [
    ['transfer', { from: 0, to: 1, amount: 1 }],
    ['read', null, [4, 6]],
    ['read', null, [5, 5]],
  ],
  mutex: [['acquire'], ['release'], ['release', null, null, 'fail']],
  lease: [
    ['grant', 5000],
    ['observe', null, 'alive'],
    ['observe', null, 'gone'],
  ],
  lock: [
    ['acquire', 5000, 1],
    ['read', null, 1],
    ['read', null, null],
  ],
  watch: [
    ['write', 'a', 1],
    ['watch', { after: 0 }, [[1, 'a']]],
    ['watch', { after: 0, complete: true }, []],
  ],
  reservation: [
    ['create', { operation: 1 }, { result: 'ok' }],
    ['read', null, { state: 'available' }],
    ['read', null, { state: 'absent' }],
  ],
  'list-append': [txn(['append', 'x', 1]), txn(['r', 'x', [1]]), txn(['r', 'x', null])],
  'rw-register': [txn(['w', 'x', 1]), txn(['r', 'x', 1]), txn(['r', 'x', null])],
};

test.each(MODEL_NAMES)('%s is valid only if a change was read back', async (model) => {
  const [change, seen, blank] = CALLS[model];
  const options = model === 'bank' ? { total: 10 } : {};
  expect((await check(model, [change, seen], options)).verdict).toBe('valid');
  const others = changes(20, (key) => on(`k${key}`, change));
  const hollow = {
    'no read': [change],
    'a read that timed out': [change, as('unknown', seen)],
    'a read that failed': [change, as('fail', seen)],
    'a read before the change': [blank, change],
    'a read of another key': [on('a', change), on('b', blank)],
    'no change': [blank, blank],
    'a change that failed': [as('fail', change), blank],
    'a change that timed out, and was not seen': [as('unknown', change), blank],
    'one key in 21 read': [...others, change, seen],
  };
  for (const [name, calls] of Object.entries(hollow)) {
    expect(await check(model, calls, options), name).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringMatching(/^(No |Too little was read back)/),
    });
  }
});

test.each(MODEL_NAMES.filter((name) => !['set', 'counter'].includes(name)))(
  'in %s, a change of unknown outcome counts once a read has seen it',
  async (model) => {
    const [change, seen, blank] = CALLS[model];
    expect((await check(model, [blank, as('unknown', change), seen])).verdict).toBe('valid');
  },
);

test.each([
  ['set', (value) => ['add', value]],
  ['counter', (value) => ['add', value]],
  ['register', (value) => ['write', value]],
  ['watch', (value) => ['write', value, value]],
  ['list-append', (value) => txn(['append', 'x', value])],
  ['rw-register', (value) => txn(['w', 'x', value])],
])('%s is unknown if its last read failed, and left most changes unread', async (model, more) => {
  const [change, seen] = CALLS[model];
  const endingWith = (count) =>
    check(model, [change, seen, ...changes(count, more), as('fail', seen)]);
  expect(await endingWith(1000)).toMatchObject({
    verdict: 'unknown',
    reason: expect.stringMatching(/^Too little was read back: .* 1000 of the 1001 acknowledged/),
  });
  expect((await endingWith(4)).verdict).toBe('valid');
});

test('a set that was read does not make up for another that was not', async () => {
  const [change, seen] = CALLS.set;
  const adds = (count) => changes(count, (value) => ['add', value]);
  const whole = [...adds(50), ['read', null, changes(50, (value) => value)]];
  const endingWith = (count) =>
    check('set', [change, seen, ...adds(count), ...whole.map((call) => on('b', call))]);
  expect((await endingWith(30)).reason).toMatch(/30 of the 31 acknowledged changes of one key/);
  expect((await endingWith(12)).verdict).toBe('valid');
});

test.each([
  [
    'register',
    'valid',
    [
      ['write', 1],
      ['cas', [1, 2]],
    ],
  ],
  [
    'register',
    'valid',
    [
      ['write', 1],
      ['cas', [0, 2], false],
    ],
  ],
  ['register', 'unknown', [['cas', [null, 2]]]],
  ['register', 'unknown', [['read', null, 7]], { initial: 7 }],
  ['register', 'unknown', [['read', [null, null], [0, null]]]],
  [
    'register',
    'valid',
    [
      ['write', [null, 3], [1, 3]],
      ['write', [null, 4], [2, 4]],
    ],
  ],
  [
    'watch',
    'unknown',
    [
      ['write', 'a', 1],
      ['watch', { after: 0 }, []],
    ],
  ],
  [
    'watch',
    'unknown',
    [
      ['write', 'a', 1],
      ['watch', { after: 1, complete: true }, []],
    ],
  ],
  ['list-append', 'unknown', [txn(['append', 'x', 1], ['r', 'x', [1]])]],
  ['list-append', 'unknown', [txn(['append', 'x', 1]), txn(['r', 'y', null])]],
  ['list-append', 'valid', [txn(['append', 'x', 1]), txn(['append', 'x', 2], ['r', 'x', [1, 2]])]],
  ['rw-register', 'unknown', [txn(['w', 'x', 1]), txn(['w', 'x', 2], ['r', 'x', 2])]],
  ['rw-register', 'unknown', [txn(['r', 'x', 0])], { initial: 0 }],
  [
    'reservation',
    'unknown',
    [CALLS.reservation[0], ['reserve', { operation: 2, holder: 1 }, { result: 'slot_overflow' }]],
  ],
])('%s is %s after %j', async (model, verdict, calls, options) => {
  expect((await check(model, calls, options)).verdict).toBe(verdict);
});

test('a read that overlaps a write counts, whichever value it saw', async () => {
  const checker = await loadChecker('register');
  for (const seen of [null, 1]) {
    const operations = history([0, 3, 'read', null, 'ok', seen], [1, 2, 'write', 1]);
    expect((await checker(operations, BUDGET)).verdict).toBe('valid');
  }
});

test('a violation stands in a history that wrote nothing', async () => {
  expect((await check('register', [['read', null, 1]])).verdict).toBe('invalid');
});
