import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TestbedError } from '../../src/util/errors.js';
import {
  formatDuration,
  parseDuration,
  parseMebibytes,
  parseOffset,
  parseRate,
  parseShare,
} from '../../src/util/quantities.js';
import { refusal } from '../support/bare-host.js';

const check = (...property) => fc.assert(fc.property(...property), { seed: 11, numRuns: 1000 });

const PARSERS = [
  {
    parse: parseDuration,
    good: { '100ms': 100, ' 1m 30s ': 90_000, '2H': 7.2e6, '.5s': 500, '5 min': 3e5, '0s': 0 },
    bad: ['', '10', '-1s', '1e3s', '1x', 's', '1s2', '1constructor', '1,5s', -1, NaN, Infinity],
  },
  { parse: parseOffset, good: { '+5m': 3e5, '-1m30s': -9e4, '2s': 2000 }, bad: ['--1s', '+', NaN] },
  { parse: parseShare, good: { '0%': 0, '12.5 %': 0.125, '100%': 1 }, bad: ['10', '101%', 2, NaN] },
  { parse: parseRate, good: { '1mbit': 1e6, '1.1Kbit': 1100 }, bad: ['0bit', '1mb', '5', 0] },
  {
    parse: parseMebibytes,
    good: { 512: 512, '4GiB': 4096, '1.5g': 1536, '512 MB': 512, '2048k': 2 },
    bad: ['0', '1k', '1.5', '4B', '-1G', '99999999999999999999T'],
  },
];

test.each(PARSERS)('$parse.name reads what people write, and refuses the rest', (parser) => {
  for (const [text, value] of Object.entries(parser.good)) expect(parser.parse(text)).toBe(value);
  for (const value of parser.bad) {
    expect(() => parser.parse(value, 'thing')).toThrow(
      refusal('input', `"${value}" is not a valid thing`),
    );
  }
});

test.each(PARSERS)('$parse.name gives a finite number or a refusal, for any text', ({ parse }) => {
  const pieces = fc.constantFrom(...'0 1 9 . - + % e ms s m h d k G iB bit'.split(' '), ' ');
  check(fc.oneof(fc.string({ unit: pieces, maxLength: 5 }), fc.string()), (text) => {
    try {
      return Number.isFinite(parse(text));
    } catch (error) {
      return error instanceof TestbedError;
    }
  });
});

test('a formatted duration reads back as itself', () => {
  check(fc.nat(), fc.constantFrom(0.001, 1, 1e3, 6e4, 3.6e6), (count, unit) => {
    expect(parseDuration(formatDuration(count * unit))).toBe(count * unit);
  });
  expect([0, 1500, 90_000, 7.2e6].map(formatDuration)).toEqual(['0ms', '1500ms', '90s', '2h']);
});

test('parts add up, and decimal seconds are exact milliseconds', () => {
  check(fc.nat(99), fc.nat(99_999), (minutes, ms) => {
    expect(parseDuration(`${minutes}m${ms / 1000}s`)).toBe(minutes * 6e4 + ms);
  });
});
