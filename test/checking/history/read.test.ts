import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toEDNStringFromSimpleObject } from 'edn-data';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_LINE_LENGTH } from '../../../src/checking/history/limits.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { readHistory } from '../../../src/checking/history/read.js';
import { scratchFolder } from '../../support/scratch.js';
import { registers, simulate } from '../checkers/histories.js';

function reader() {
  const path = join(scratchFolder(), 'history');
  return (content) => {
    writeFileSync(path, content);
    return readHistory(path);
  };
}

const edn = (value) => toEDNStringFromSimpleObject(value ?? null);
const jepsenType = (type) => (type === 'unknown' ? ':info' : `:${type}`);
const jepsenValue = ({ key, value }) => edn(key === undefined ? value : [key, value ?? null]);
const map = (event) =>
  `{:process ${event.process}, :type ${jepsenType(event.type)}, :f :${event.f}, :value ${jepsenValue(event)}}`;
const jepsenJson = ({ process, type, f, key, value = null }, index) =>
  JSON.stringify({
    index,
    process,
    type: jepsenType(type).slice(1),
    f,
    value: key === undefined ? value : [key, value],
    node: 'n1',
  });
const columns = (event, gap = '\t') =>
  [event.process, jepsenType(event.type), `:${event.f}`, jepsenValue(event)].join(gap);
const lines = (line) => (events) => events.map((event) => `${line(event)}\n`).join('');

const FORMATS = Object.entries({
  'JSON Lines': lines(JSON.stringify),
  'a JSON array': (events) => JSON.stringify(events),
  'a pretty JSON array': (events) => JSON.stringify(events, undefined, 2),
  "Jepsen's JSON": (events) => `[${events.map(jepsenJson).join(',\n')}]`,
  "Jepsen's JSON in lines": (events) => `${events.map(jepsenJson).join('\n')}\n`,
  'EDN with :key': lines((event) =>
    map({ ...event, key: undefined }).replace('{', `{:key ${edn(event.key)} `),
  ),
  'EDN maps': lines(map),
  'EDN records': lines((event) => `#jepsen.history.Op${map(event)}`),
  'an EDN vector': (events) => `; saved by hand\n[${events.map(map).join('\n ')}]\n`,
  'an EDN list on one line': (events) => `(${events.map(map).join(' ')})`,
  'pretty EDN': (events) =>
    `[\n${events
      .map(map)
      .join('\n')
      .replace(/, :|}$/gm, '\n$&')}\n]\n; end`,
  'an old log': lines((event) => `INFO  jepsen.util - ${columns(event, '   ')}`),
  'a log file': lines(
    (event) =>
      `2024-05-01 10:00:00,123{GMT}\tINFO\t[jepsen worker 1] jepsen.util: ${columns(event)}`,
  ),
  'a console log': lines(
    (event) => `INFO [2026-03-01 00:02:11,247] jepsen worker 2 - jepsen.print ${columns(event)}`,
  ),
  'a coloured log': lines((event) => `\x1b[34mINFO\x1b[m jepsen.util - ${columns(event)}\x1b[0m`),
  'history.txt': lines(columns),
});

const SAVES = [
  (text) => text,
  (text) => `\ufeff${text}`,
  (text) => text.replaceAll('\n', '\r\n'),
  (text) => text.replaceAll('\n', ' \t\n\n  '),
  (text) => text.trimEnd(),
  (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le').swap16(),
];

const essence = (operations) =>
  operations.map(
    ({ process, f, key, outcome, input = null, output = null, invokeIndex, completeIndex }) => [
      process,
      f,
      key,
      outcome,
      input,
      output,
      invokeIndex,
      completeIndex,
    ],
  );

const value = fc.oneof(
  fc.integer(),
  fc.string(),
  fc.boolean(),
  fc.array(fc.string(), { maxLength: 3 }),
);
const histories = fc.tuple(fc.nat(), fc.boolean(), value).map(([seed, keyed, odd]) => [
  ...simulate(registers({ perKey: 4 }), { seed, operations: 8 }).map((event) => ({
    ...event,
    key: keyed ? event.key : undefined,
  })),
  { process: 8, type: 'invoke', f: 'write', key: keyed ? 'é' : undefined, value: odd },
  { process: 9, type: 'invoke', f: 'read', key: keyed ? 'é' : undefined },
]);

describe.each(FORMATS)('%s', (_, format) => {
  test('reads back as it was written, however it was saved', async () => {
    const read = reader();
    const property = fc.asyncProperty(
      histories,
      fc.constantFrom(...SAVES),
      async (events, save) => {
        expect(essence(await read(save(format(events))))).toEqual(essence(pairEvents(events)));
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 60 });
  });

  test('when damaged, is read or refused by name, and never crashes the reader', async () => {
    const read = reader();
    const junk = fc.string({ unit: fc.constantFrom(...'{}[]()"\\#_:;, \n0a'), maxLength: 4 });
    const property = fc.asyncProperty(
      histories,
      fc.nat(),
      fc.nat(5),
      junk,
      async (events, place, cut, insert) => {
        const text = format(events);
        const at = place % text.length;
        const result = await read(text.slice(0, at) + insert + text.slice(at + cut)).catch(
          (error) => error,
        );
        if (Array.isArray(result)) expect(result.length).toBeLessThanOrEqual(10);
        else
          expect(result).toMatchObject({
            code: 'input',
            message: expect.stringMatching(/history(, line \d+:| holds no)/),
          });
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 150 });
  });
});

test("reads the rest of what Jepsen's EDN holds", async () => {
  const operations = await reader()(`
    {:type :info, :f :start, :process :nemesis, :value [:isolated {"n1" #{"n2" "n3"}}]}
    {:type :invoke, :f :write, :value #jepsen.independent.Tuple{:key 3, :value 9007199254740993N}, :time 1500000, :process 0}
    #_{:type :ok, :f :write, :process 0}
    {:type :info, :f :write, :value :timed-out, :time 2500000, :process 0, :error [:timeout "a ] b"],
     :exception {:via [{:type java.net.SocketTimeoutException, :at #object[Foo 0x1f "x"]}]}}`);
  expect(operations).toMatchObject([
    {
      key: '3',
      input: '9007199254740993',
      outcome: 'unknown',
      invokeTime: 1.5,
      completeTime: 2.5,
      error: '["timeout","a ] b"]',
    },
  ]);
});

test("passes over the other lines of Jepsen's log, and keeps an operation's error", async () => {
  const operations = await reader()(
    [
      'INFO [2021-02-26 23:39:01,1] jepsen test runner - jepsen.core Running test',
      'INFO [2021-02-26 23:39:01,2] jepsen nemesis - jepsen.util :nemesis\t:info\t:start\tnil',
      'INFO [2021-02-26 23:39:01,3] jepsen worker 0 - jepsen.util 0\t:invoke\t:cas\t[6 [0 1]]',
      'INFO [2021-02-26 23:39:01,4] jepsen worker 0 - jepsen.util 0\t:fail\t:cas\t[6 [0 1]]\tclosed ] "early',
      '0\t:ok\t:read\t4',
    ].join('\n'),
  );
  expect(operations).toMatchObject([
    { key: '6', input: [0, 1], outcome: 'fail', error: 'closed ] "early' },
  ]);
});

const JSON_READ = '{"process":0,"type":"invoke","f":"read"}\n';
const EDN_READ = '{:process 0, :type :invoke, :f :read, :value [1 nil]}\n';
const withValue = (text) => `{"process":0,"type":"invoke","f":"write","value":${text}}\n`;

test.each([
  ['an empty file', '', /holds no operations/],
  ['prose', 'Everything looks good!\n', /holds no operations/],
  ['an empty vector', '[]', /holds no operations/],
  ['a binary file', Buffer.from([0x1f, 0x8b, 8, 0, 0xff]), /not UTF-8/],
  ['a cut-off JSON array', `[\n${JSON_READ}`, /line 2: it ends in the middle/],
  ['a JSON array cut off in an event', `[\n${JSON_READ},\n{"proc`, /line 4: it is not one whole/],
  ['a second array', `[${JSON_READ}]\n[${JSON_READ}]`, /line 3: there is more/],
  ['a second vector', `[${EDN_READ}]\n[${EDN_READ}]`, /line 3: there is more/],
  ['only a nemesis', '{"process":"nemesis","type":"info","f":"kill"}', /no events of clients/],
  ['a field that is not ours', JSON_READ.replace('}', ',"node":1}'), /line 1: .*field "node"/],
  ['a misspelt key', '{:process 0, :type :invoke, :f :read, :kye 1}', /field "kye"/],
  [
    'keys only in completions',
    ['a', 'b']
      .map((key) => `${JSON_READ}{"process":0,"type":"ok","f":"read","key":"${key}"}\n`)
      .join(''),
    /line 2: it has a key/,
  ],
  [
    'another key in a completion',
    `${EDN_READ}{:process 0, :type :ok, :f :read, :value [2 3]}`,
    /line 2: .*key of its invocation/,
  ],
  [
    'a key in only some values',
    `${EDN_READ}{:process 1, :type :invoke, :f :write, :value 3}`,
    /line 2: .*as that of line 1/,
  ],
  [
    'keys that become one',
    '{:process 0, :type :invoke, :f :write, :value {1 2, "1" 3}}',
    /key 1 twice/,
  ],
  ['keys that become one in a log', '0 :invoke :write {1 2, "1" 3}', /line 1: .*key 1 twice/],
  ['NaN from a client', '{:process 0, :type :invoke, :f :write, :value ##NaN}', /is NaN/],
  [
    'indexes that go back',
    [5, 2].map((n) => `{:process ${n} :type :invoke :f :read :index ${n}}`).join('\n'),
    /line 2: its index 2/,
  ],
  [
    'a newer version',
    '{"format":"allocdb-qemu-testbed-history","version":2}\n',
    /line 1: it has format version 2/,
  ],
  [
    'a torn line that is not the last',
    `${JSON_READ}\n{"proc\n${JSON_READ}`,
    /line 3: it is not one whole/,
  ],
  ...[
    '{"process":0,"type":"ok","f":"read","value":1,}',
    '{"process":0,"type":"ok","f":"read","value":NaN}',
    '{"process":0,"type":"ok,"f":"read","value":1}',
    ',{"process":0,"type":"ok","f":"read","value":1}',
  ].map((line) => [`the last line ${line}`, JSON_READ + line, /line 2: it is not one whole/]),
  [
    'a misspelt field',
    `${JSON_READ}{"process":0,"type":"ok","f":"read","vaule":1}`,
    /line 2: .*vaule/,
  ],
  ['two open operations', JSON_READ + JSON_READ, /line 2: process 0 invokes a read before/],
  ['a completion alone', `\n${JSON_READ.replace('invoke', 'ok')}`, /line 2: .*did not invoke/],
  ['a huge number', withValue('9007199254740993'), /too large to compare/],
  ['a long line', withValue(`"${'x'.repeat(MAX_LINE_LENGTH)}"`), /longer than the limit/],
  ['deep JSON', withValue('['.repeat(100_000) + ']'.repeat(100_000)), /nested deeper/],
  ['deep EDN', `{:value ${'['.repeat(1_000_000)}`, /nested deeper/],
  ['an unclosed map', `${EDN_READ}{:process 0, :type :ok\n`, /line 2: it ends in the middle/],
  ['an unclosed string', `${EDN_READ}{:error "time\n`, /line 2: it ends in the middle/],
  ['a cut-off vector', `[${EDN_READ}`, /line 1: it ends in the middle/],
  ['a stray bracket', `${EDN_READ}]\n`, /line 2: .*closes nothing/],
  ['a stray brace', `${EDN_READ}}\n`, /line 2: .*closes nothing/],
  ...['[1 2)', '[1 2}', '(1 2]', '(1 2}', '#{1]', '#{1)', '{:a 1]', '{:a 1)', '[#tag]'].map(
    (value) => [value, `${EDN_READ}{:value ${value}}`, /line 2: .*brackets do not match/],
  ),
  ['a key with no value', `${EDN_READ}{:f :write, :value}`, /line 2: .*a key has no value/],
  ['mixed brackets in a log', 'INFO jepsen.util - 0 :invoke :cas [1 2)', /brackets do not match/],
  ['a stray parenthesis', `${EDN_READ})${EDN_READ}`, /line 2: .*closes nothing/],
  [
    'an unknown type',
    `[${EDN_READ}${EDN_READ.replace('invoke', 'done')}]`,
    /line 2: :type must be/,
  ],
  [
    'a read without its value',
    `${EDN_READ}{:process 0, :type :ok, :f :read}`,
    /line 2: .*needs a :value/,
  ],
  [
    'a read without its key',
    `${EDN_READ}{:process 0, :type :ok, :f :read, :value 3}`,
    /line 2: .*\[key value\]/,
  ],
  ['a cut-off log line', 'INFO jepsen.util - 0 :invoke :cas [1', /line 1: it ends in the middle/],
  [
    'a log line without a value',
    'INFO jepsen.util - 0 :invoke :read',
    /line 1: expected a process/,
  ],
])('refuses %s', async (_, content, message) => {
  await expect(reader()(content)).rejects.toMatchObject({
    code: 'input',
    message: expect.stringMatching(message),
  });
});

test('refuses a file past the size limit', async () => {
  const path = join(scratchFolder(), 'history');
  writeFileSync(path, '');
  truncateSync(path, 2 ** 30);
  await expect(readHistory(path)).rejects.toThrow(/larger than the limit of 500 MiB/);
});

test.each([
  '##NaN',
  '[##Inf ##-Inf 1/3 1.5M 1e400 99999999999999999999 0x1f]',
  '[\\a \\] \\" \\newline \\u00e9 \\\\]',
  '#"[(\\"]"',
  "[#'clojure.core/inc 'quoted @future ^:private sym ^{:a 1} []]",
  '#:ns{:a #inst "2024-01-01", :b #uuid "0-0", :_/c #_ #_ 1 2 3}',
  '#object[java.lang.Thread 0x5e [1 "Thread[a,5]"]]',
  '#<Atom@1f: #<Foo {>>',
  '{[1 2] #{{}}, nil (), :__proto__ {:process 1}, 1 1, "1" 1}',
  '"two\nlines ; }"',
  '['.repeat(100) + ']'.repeat(100),
])('passes over a nemesis entry that holds %s', async (form) => {
  const nemesis = `{:type :info, :value ${form}, :process :nemesis, :f :start}\n`;
  expect(await reader()(nemesis + EDN_READ + nemesis)).toMatchObject([{ f: 'read', key: '1' }]);
});

test.each([
  ['#{10 9 "b" :a [1]}', [9, 10, 'a', 'b', [1]]],
  ['{#{2 1} #{#{4 3}}}', { '[1,2]': [[3, 4]] }],
  ['(-1 +2 3N 4.5 -6e1 7.0M 1/2 -)', [-1, 2, 3, 4.5, -60, 7, '1/2', '-']],
  ['[9007199254740993 9007199254740991 true]', ['9007199254740993', 9007199254740991, true]],
  ['"a\\"\\\\\\n\\u00e9"', 'a"\\\né'],
  ['#:a{:b :c/d}', { 'a/b': 'c/d' }],
])('reads the EDN value %s', async (text, input) => {
  const [operation] = await reader()(`{:process 0 :type :invoke :f :write :value ${text}}`);
  expect(operation.input).toEqual(input);
});

test.each([
  `{:index 0 :time 2000000 :process 0 :type :invoke :f :txn :value [[:append 1 2] [:r 3 nil]]}
   {:index 1 :time 3000000 :process 0 :type :ok :f :txn :value [[:append 1 2] [:r 3 [4 5]]]}`,
  `[{"index":0,"time":2000000,"process":0,"type":"invoke","f":"txn","value":[["append",1,2],["r",3,null]]},
    {"index":1,"time":3000000,"process":0,"type":"ok","f":"txn","value":[["append",1,2],["r",3,[4,5]]]}]`,
])('takes no transaction of two steps for [key value] (%#)', async (content) => {
  expect(await reader()(content)).toMatchObject([
    {
      key: undefined,
      invokeTime: 2,
      input: [
        ['append', 1, 2],
        ['r', 3, null],
      ],
      output: [
        ['append', 1, 2],
        ['r', 3, [4, 5]],
      ],
    },
  ]);
});

test('reads a key that is given both in :key and in the value', async () => {
  expect(await reader()(EDN_READ.replace('{', '{:key 1 '))).toMatchObject([
    { key: '1', input: null },
  ]);
});

test('an invocation counts from the earlier of its line and its time', async () => {
  const events = [
    { process: 0, type: 'invoke', time: 10 },
    { process: 0, type: 'ok', time: 30 },
    { process: 0, type: 'invoke', time: 29 },
    { process: 1, type: 'invoke', time: 20 },
    { process: 1, type: 'ok', time: 40 },
  ];
  const operations = await reader()(
    lines((event) => JSON.stringify({ ...event, f: 'read' }))(events),
  );
  expect(operations.map((each) => [each.process, each.invokeIndex, each.completeIndex])).toEqual([
    [0, 0, 2],
    [1, 1, 4],
    [0, 3, undefined],
  ]);
});

test('orders two operations only if their lines and their times agree', async () => {
  const read = reader();
  let ordered = 0;
  const turns = fc.array(fc.nat(3), { minLength: 40, maxLength: 60 });
  // Each thread stamps an event in one turn, and appends it in its next.
  const property = fc.asyncProperty(turns, async (processes) => {
    const events = [];
    const stamps = [];
    const counts = [0, 0, 0, 0];
    processes.forEach((process, time) => {
      const turn = counts[process]++;
      if (turn % 2 === 0) return void (stamps[process] = time);
      const type = turn % 4 === 1 ? 'invoke' : 'ok';
      events.push({ process, type, f: 'write', value: events.length, time: stamps[process] });
    });
    const operations = await read(lines(JSON.stringify)(events));
    for (const a of operations.filter(({ outcome }) => outcome === 'ok')) {
      for (const b of operations) {
        const agreed = a.output < b.input && a.completeTime < b.invokeTime;
        const isBefore = a.completeIndex < b.invokeIndex;
        if (isBefore || a.process === b.process) expect(isBefore).toBe(agreed);
        ordered += Number(isBefore);
      }
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
  expect(ordered).toBeGreaterThan(1000);
});

test('a transaction needs no :f, and anything else does', async () => {
  const entry = (type, value) => `{:process 0 :type ${type} :value ${value}}\n`;
  expect(await reader()(entry(':invoke', '[[:r 1 nil]]') + entry(':info', 'nil'))).toMatchObject([
    { f: 'txn', completeIndex: 1 },
  ]);
  await expect(reader()(entry(':invoke', '3'))).rejects.toThrow(/:f must be a keyword/);
});

test.each([
  [
    'one key, which only the completions name',
    `${JSON_READ}{"process":0,"type":"ok","f":"read","key":"a","value":3}`,
    undefined,
  ],
  [
    'a completion that repeats the key of its [key value]',
    `${EDN_READ}{:process 0, :type :ok, :f :read, :key 1, :value [1 3]}`,
    '1',
  ],
  [
    "Jepsen's fields :keys and :values",
    '{:process 0, :type :invoke, :f :read, :values []} {:process 0, :type :ok, :f :read, :value 3, :keys [1]}',
    undefined,
  ],
  [
    'an indented last line that is torn',
    `${JSON_READ}{"process":0,"type":"ok","f":"read","value":3}\n  {"proc`,
    undefined,
  ],
])('reads %s', async (_, content, key) => {
  expect(await reader()(content)).toMatchObject([{ key, outcome: 'ok', output: 3 }]);
});

test.each([
  ['no :value as nil', '{:process 0, :type :invoke, :f :write}', [{ input: null }]],
  [
    'any map in the error of a failure',
    `${EDN_READ}{:process 0, :type :fail, :f :read, :error {1 :a, "1" :b}}`,
    [{ outcome: 'fail' }],
  ],
  [
    '[key value] beside a :key that the reads lack',
    `${EDN_READ}{:process 1, :type :invoke, :f :write, :value [1 2], :key "request-7"}`,
    [{ key: '1' }, { key: '1', input: 2 }],
  ],
])('in EDN, reads %s', async (_, content, operations) => {
  expect(await reader()(content)).toMatchObject(operations);
});
