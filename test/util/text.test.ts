import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText, readText } from '../../src/util/text.js';
import { put, refusal } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

const ENCODERS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(text, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le').swap16(),
];

test('text reads the same in every encoding, with any mark and line end', () => {
  const line = fc.string({ unit: 'grapheme' });
  const saved = fc.record({
    lines: fc.array(line),
    encode: fc.constantFrom(...ENCODERS),
    mark: fc.constantFrom('', '\ufeff'),
    end: fc.constantFrom('\n', '\r\n', '\r', '\r\r\n'),
  });
  const property = fc.property(saved, ({ lines, encode, mark, end }) => {
    const all = ['key=1', ...lines];
    expect(decodeText(encode(mark + all.join(end)), 'It')).toBe(all.join('\n'));
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test('a long run of carriage returns is no trap', () => {
  expect(decodeText(Buffer.alloc(2 ** 21, '\r'), 'It') === '\n'.repeat(2 ** 21)).toBe(true);
});

test.each([
  ['Latin-1', Buffer.from('a\r\nb\r\ncaf\xe9', 'latin1'), 'line 3'],
  ['a zero byte', Buffer.from('ab\nc\0'), 'line 2'],
  ['UTF-32', Buffer.from('fffe000061000000', 'hex'), 'line 1'],
])('%s is refused with its line', (_, bytes, line) => {
  expect(() => decodeText(bytes, 'It')).toThrow(refusal('input', line, 'UTF-8'));
});

test('an empty file and a real replacement character are text', () => {
  expect(['', 'a\ufffd'].map((text) => decodeText(Buffer.from(text), 'It'))).toEqual([
    '',
    'a\ufffd',
  ]);
});

test('a file is read up to its limit, and a failure names the cause', async () => {
  const folder = scratchFolder();
  const read = (path) => readText(path, { what: 'profile', maxBytes: 2 ** 20 });
  expect(await read(put(join(folder, 'a'), Buffer.alloc(2 ** 20, 'a')))).toHaveLength(2 ** 20);
  const large = put(join(folder, 'b'), Buffer.alloc(2 ** 20 + 1, 'a'));
  await expect(read(large)).rejects.toThrow(refusal('input', 'limit of 1 MiB'));
  await expect(read(folder)).rejects.toThrow(refusal('input', 'it is a folder'));
  await expect(read(join(folder, 'c'))).rejects.toThrow(refusal('input', /profile .*no such file/));
});
