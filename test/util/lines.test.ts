import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { lineSink } from '../../src/util/lines.js';

async function linesOf(chunks: (string | Buffer)[], maxLength?: number): Promise<string[]> {
  const lines: string[] = [];
  const sink = lineSink((line) => lines.push(line), maxLength);
  for (const chunk of chunks) sink.write(chunk);
  await finished(sink.end());
  return lines;
}

test('lines and characters that are split between chunks are joined', async () => {
  const bytes = [...Buffer.from('café\r\n\nlast')].map((byte) => Buffer.of(byte));
  expect(await linesOf(bytes)).toEqual(['café', '', 'last']);
});

test('with no limit, a very long line is passed on in pieces and nothing is lost', async () => {
  const chunks = ['a', 'b', 'c', 'd', 'e'].map((letter) => letter.repeat(10_000));
  const lines = await linesOf([...chunks, '\nnext\n']);
  expect(lines.map((line) => line.length)).toEqual([20_000, 20_000, 10_000, 4]);
  expect(lines.join('')).toBe(`${chunks.join('')}next`);
});

test.each([5, 20_000])('with a limit of %i, a longer line is cut', async (limit) => {
  const chunks = Array.from({ length: 5 }, () => 'a'.repeat(10_000));
  expect(await linesOf([...chunks, '\nnext'], limit)).toEqual(['a'.repeat(limit), 'next']);
});
