import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PlainEventParser } from '../../../src/checking/history/json-line.js';

const parse = (line) => new PlainEventParser(`${line}\n`).parse(0, line.length);

/** Whatever it reads must be what `JSON.parse` reads. Returns whether it read the line. */
function agrees(line) {
  const entry = parse(line);
  if (entry) expect(entry, line).toEqual(JSON.parse(line));
  return entry !== undefined;
}

const number = fc.oneof(
  fc.maxSafeInteger(),
  fc.maxSafeNat().map((each) => each / 1000),
  fc.integer().map((each) => each / 1000),
  fc.double({ min: 0.001, max: 1e20, noNaN: true }),
);
const word = fc.stringMatching(/^[\w é{}[\],:]{0,20}$/);
const atom = fc.oneof(number, word, fc.boolean(), fc.constant(null));
const value = fc.oneof(atom, fc.array(fc.oneof(atom, fc.array(atom))));
const field = fc.constantFrom('process', 'type', 'f', 'key', 'value', 'time', 'replica', 'error');
const line = fc
  .array(fc.tuple(field, value), { minLength: 1 })
  .map((fields) => `{${fields.map(([name, each]) => `"${name}":${JSON.stringify(each)}`)}}`);

test('reads our fields as JSON.parse does, in any order and however often', () => {
  fc.assert(fc.property(line, agrees), { seed: 1, numRuns: 1000 });
});

test('reads a damaged line as JSON.parse does, or not at all', () => {
  const piece = fc.constantFrom('', ...'"\\,:[]{}-+.0e7 \t\n');
  let read = 0;
  const property = fc.property(line, fc.nat(), fc.nat(2), piece, (text, place, cut, put) => {
    const at = 1 + (place % (text.length - 1));
    read += Number(agrees(text.slice(0, at) + put + text.slice(at + cut)));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
  expect(read).toBeGreaterThan(300);
});

test.each(['-0', '-0.0', '0.1', '0.30000000000000004', '9007199254740993', '123456789012.345'])(
  'reads the number %s exactly',
  (text) => expect(agrees(`{"value":${text}}`)).toBe(true),
);

test.each([
  '01',
  '-',
  '1.',
  '.5',
  '1e3',
  '[1,]',
  '[,1]',
  '[1',
  'nul',
  '{}',
  '1,',
  '1}',
  '[[[[[1]]]]]',
  '"a\\nb"',
  '"a\tb"',
  '"a',
  '1,"index":2',
  '1,"values":2',
])('leaves the value %j to JSON.parse', (text) => {
  expect(parse(`{"value":${text}}`)).toBeUndefined();
});

test('tells apart the strings that share a place in its cache', () => {
  const lines = Array.from({ length: 5000 }, (_, index) => `{"key":"${index.toString(36)}"}`);
  const parser = new PlainEventParser(lines.join('\n'));
  let at = 0;
  const read = lines.map(({ length }) => parser.parse(at, (at += length + 1) - 1).key);
  expect(read).toEqual(lines.map((each) => JSON.parse(each).key));
});

test('leaves to JSON.parse an event that is very long, or has a character past Latin-1', () => {
  // The low byte of the last is that of a quote.
  const lines = ['x'.repeat(70_000), 'é', '€', 'b', 'Ģ'].map((key) => JSON.stringify({ key }));
  const parser = new PlainEventParser(lines.join('\n'));
  let at = 0;
  const read = lines.map(({ length }) => parser.parse(at, (at += length + 1) - 1)?.key);
  expect(read).toEqual([undefined, 'é', undefined, 'b', undefined]);
});

test.each(['process', 'type', 'f', 'key', 'value', 'time', 'replica', 'error'])(
  'takes no other name for %s',
  (name) => {
    const line = `{"${name}":1}`;
    for (let at = 1; at < line.length - 2; at++) {
      expect(parse(`${line.slice(0, at)}x${line.slice(at + 1)}`)).toBeUndefined();
    }
  },
);
