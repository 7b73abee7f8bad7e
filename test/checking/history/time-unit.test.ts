import { expect, test } from 'vitest';
import { HEADER } from '../../../src/checking/history/json.js';
import { check, eventsOf, read, textOf, verdictOf } from './files.js';

const LEASE = eventsOf('lease-index.jsonl');
const scaled = (events, factor, start = 0) =>
  events.map((event) => ({ ...event, time: start + event.time * factor }));
const unmarked = (events) => events.map((event) => ({ ...event, index: undefined }));
const asEdn = (events) =>
  events
    .map(
      ({ type, f, value = null, time }) =>
        `{:process 0 :type :${type} :f :${f} :time ${time} :value ${value === null ? 'nil' : JSON.stringify(value)}}\n`,
    )
    .join('');

test.each([
  ['milliseconds with an index', textOf('lease-index.jsonl'), 'lease', 'ms', 'invalid'],
  ['milliseconds with an info', textOf('lock-info.jsonl'), 'lock', 'ms', 'valid'],
  [
    'milliseconds with a nemesis',
    [{ process: 'nemesis' }, ...unmarked(LEASE)],
    'lease',
    'ms',
    'invalid',
  ],
  ['microseconds with an index', scaled(LEASE, 5000), 'lease', 'us', 'invalid'],
  ['milliseconds in EDN', asEdn(LEASE), 'lease', 'ms', 'invalid'],
  ['seconds in plain JSON', unmarked(scaled(LEASE, 0.001)), 'lease', 's', 'invalid'],
  [
    'nanoseconds in plain JSON',
    unmarked(scaled(eventsOf('lock-info.jsonl').toSpliced(2, 2), 1e6)),
    'lock',
    'ns',
    'valid',
  ],
  ['microseconds since 1970', unmarked(scaled(LEASE, 1000, 1.7e15)), 'lease', 'us', 'invalid'],
])('%s are refused until the unit is given', async (_, content, model, timeUnit, verdict) => {
  await expect(check(content, model)).rejects.toMatchObject({
    code: 'input',
    message: expect.stringContaining('does not settle'),
    hint: expect.stringContaining('--time-unit'),
  });
  const result = await check(content, model, { timeUnit });
  expect([result.verdict, result.warnings]).toEqual([verdict, undefined]);
});

test.each([
  ['our header, with any times', [HEADER, ...unmarked(scaled(LEASE, 1, 1e15))], undefined],
  ['plain JSON', unmarked(LEASE), undefined],
  ["Jepsen's EDN", asEdn(scaled(LEASE, 1e6)), undefined],
  ["Jepsen's JSON", scaled(LEASE, 1e6), [expect.stringMatching(/nanoseconds.*--time-unit/)]],
])('%s needs no unit', async (_, content, warnings) => {
  const result = await check(content, 'lease');
  expect([result.verdict, result.warnings]).toEqual(['invalid', warnings]);
});

test('a model that ignores durations needs no unit, and one of the user is warned', async () => {
  const events = eventsOf('ties-min.jsonl').map((event, index) => ({
    ...event,
    index,
    time: index,
  }));
  expect(await verdictOf(events)).toBe('invalid');
  const { warnings } = await check(events, () => ({ verdict: 'valid', violations: [] }));
  expect(warnings).toEqual([expect.stringContaining('--time-unit')]);
});

test('readHistory takes the unit, and reports a doubt', async () => {
  expect((await read(LEASE, { timeUnit: 's' }))[0].completeTime).toBe(10_000);
  expect((await read(LEASE, { timeUnit: 'us' }))[0].completeTime).toBe(0.01);
  const warnings = [];
  await read(LEASE, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings).toEqual([expect.stringContaining('a typical call took 10 ns')]);
});

test.each([
  [[HEADER, ...unmarked(LEASE)], { timeUnit: 'ns' }, /has our header/],
  [LEASE, { timeUnit: 'sec' }, /not a valid --time-unit/],
  [LEASE, { timeunit: 'ms' }, /no option "timeunit"/],
])('refuses a unit that cannot be meant (%#)', async (content, options, message) => {
  await expect(check(content, 'lease', options)).rejects.toThrow(message);
});
