import { describe, expect, test } from 'vitest';
import { HEADER } from '../../../src/checking/history/json.js';
import { calls, check, ednLines, eventsOf, jsonLines, read, textOf, verdictOf } from './files.js';

const lines = (rows) => rows.map((row) => `${row}\n`).join('');
const asJsonLog = (text) =>
  text.replace(/^INFO .* - (jepsen\.\w+) (.*)/gm, (_, logger_name, message) =>
    JSON.stringify({ '@timestamp': '2026-01-05T09:00:00Z', message, logger_name }),
  );
const logged = (rows) =>
  lines(rows.map((row) => `INFO [2026] jepsen worker 0 - jepsen.util ${row}`));

describe('several tests in one file', () => {
  const log = textOf('two-tests.log');
  const without = (pattern) => log.replace(pattern, '');

  test.each([
    ['a console log', log, 6],
    ['a log whose first test was killed', without(/.*Run complete.*\n\n.*good!\n/), 6],
    ['a log without the lines of jepsen.core', without(/.*jepsen\.core.*\n/g), 6],
    ['a log file', log.replace(/ - (jepsen\.\w+) /g, '] $1: '), 6],
    ['a JSON log', asJsonLog(log), 6],
  ])('%s is refused by name', async (_, text, line) => {
    await expect(read(text)).rejects.toThrow(new RegExp(`line ${line}: .*more than one test`));
  });

  test('each part is valid, also beside a test that made no call', async () => {
    const rows = log.split('\n');
    expect(await verdictOf(lines(rows.slice(0, 9)))).toBe('valid');
    expect(await verdictOf(lines(rows.toSpliced(1, 4)))).toBe('valid');
  });

  test('indexes that begin again are refused, although the times go on', async () => {
    const first = eventsOf('lease-index.jsonl');
    const second = first.map((event) => ({ ...event, time: event.time + 4e6 }));
    await expect(read([...first, ...second])).rejects.toThrow(/line 5: .*more than one test/);
    const otherClient = second.map((event) => ({ ...event, process: 1 }));
    expect(await read([...first, ...otherClient])).toHaveLength(4);
  });

  test('two runs, and two histories of Jepsen, are refused', async () => {
    const run = jsonLines([HEADER, ...eventsOf('ties-min.jsonl')]);
    await expect(read(run + run)).rejects.toThrow(/line 6: .*more than one history/);
    await expect(read(textOf('value-at-completion.edn').repeat(2))).rejects.toMatchObject({
      hint: expect.stringContaining('several tests'),
    });
  });
});

describe("Jepsen's --logging-json", () => {
  const log = textOf('json-logging.log');

  test.each([
    ['a file', log],
    ['a console, with other lines', `Compiling jepsen.etcd\n${log}{:valid? false}\n`],
    [
      'a file whose fields are in another order',
      jsonLines(
        eventsOf('json-logging.log').map(({ message, logger_name }) => ({ message, logger_name })),
      ),
    ],
    ['a file with no last newline', log.trimEnd()],
  ])('%s is read', async (_, text) => {
    const result = await check(text, 'list-append');
    expect(result.violations).toMatchObject([{ anomaly: 'G-single-realtime' }]);
    expect(result.warnings).toBeUndefined();
    expect(await verdictOf(text.replace('3 []', '3 [1]'), 'list-append')).toBe('valid');
  });

  test.each([
    [log.replace('[[:r 3 nil]]"', ''), /line 5: it is not one whole JSON object/],
    [log.replace(':ok', ':done'), /line 3: expected a process/],
    [JSON.stringify(eventsOf('json-logging.log'), undefined, 2), /--logging-json/],
    [JSON.stringify(eventsOf('json-logging.log')), /--logging-json/],
    [log.split('\n')[0], /--logging-json/],
  ])('a log that cannot be read is refused by name (%#)', async (text, message) => {
    await expect(read(text)).rejects.toThrow(message);
  });
});

test("a plain log may quote another program's JSON log", async () => {
  const text = `${logged(calls(['write', '{"a" 1}']))}WARN n1: {"logger_name":"db","message":"x"}\n`;
  expect(await read(text)).toMatchObject([{ input: { a: 1 }, outcome: 'ok' }]);
});

describe('a last line that is cut off', () => {
  test('is passed over, with a warning', async () => {
    expect(await read(textOf('cut-log.txt'))).toMatchObject([
      { input: 12 },
      { outcome: 'unknown' },
    ]);
    expect((await check(textOf('cut-log.txt'))).warnings).toEqual([
      expect.stringMatching(/^Line 4 .* cut off/),
    ]);
  });

  const register = (value) =>
    calls(['write', value], ['read', 'nil', value], ['read', 'nil', value]);
  const FORMATS = {
    'history.txt': lines,
    'a log': logged,
    'a coloured log': (rows) => logged(rows.map((row) => `${row}\x1b[0m`)),
    'a JSON log': (rows) => asJsonLog(logged(rows)),
    EDN: (rows) => ednLines(...rows),
    'EDN records': (rows) => ednLines(...rows).replace(/^\{/gm, '#jepsen.history.Op{'),
  };
  const VALUES = ['-12.5', ':alpha', '"é→😀"', '[1 #{2}]', 'false'];
  const json = (value) => [
    { process: 0, type: 'invoke', f: 'write', value },
    { process: 0, type: 'ok', f: 'write' },
    ...Array(2)
      .fill([
        { process: 0, type: 'invoke', f: 'read' },
        { process: 0, type: 'ok', f: 'read', value },
      ])
      .flat(),
  ];

  test.each([
    ...Object.entries(FORMATS).map(([name, format]) => [
      name,
      VALUES.map((value) => format(register(value))),
    ]),
    ['JSON Lines', [-12.5, 'é→😀', [true, { a: null }]].map((value) => jsonLines(json(value)))],
    [
      'a counter',
      [lines(calls(['add', 9], ['add', 9], ['read', 'nil', 18], ['read', 'nil', 18]))],
      'counter',
    ],
  ])('in %s, at any byte, leaves a valid history valid', async (_, texts, model = 'register') => {
    for (const [index, bytes] of texts.map((text) => Buffer.from(text)).entries()) {
      const lastLine = bytes.lastIndexOf('\n', -2);
      // Only the ends of the lines differ.
      const first = index === 0 ? lastLine : Math.max(lastLine, bytes.length - 16);
      for (let end = first; end <= bytes.length; end++) {
        const cut = bytes.subarray(0, end);
        expect(await verdictOf(cut, model), String(cut)).toBe('valid');
      }
    }
  });

  test.each(['1', '7', 'nil', '"a"', '[3]', ':a'])(
    'a read of %s that cannot be cut off counts',
    async (value) => {
      const result = await check(
        calls(['write', 1], ['write', 23], ['read', 'nil', value]).join('\n'),
      );
      expect([result.verdict, result.warnings]).toEqual(['invalid', undefined]);
    },
  );

  test('may be the beginning of the initial value', async () => {
    const text = calls(['read', 'nil', 10]).join('\n');
    expect(await verdictOf(text, 'register', { initial: 100 })).toBe('unknown');
  });
});
