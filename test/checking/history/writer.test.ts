import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { readHistory } from '../../../src/checking/history/read.js';
import { HistoryWriter } from '../../../src/checking/history/writer.js';
import { scratchFolder } from '../../support/scratch.js';

const invoke = { process: 1, type: 'invoke', f: 'read', key: 'ключ', time: 0.25, replica: 2 };
const ok = { ...invoke, type: 'ok', value: '😀\n\0\ufffd', time: 1.5 };

test('each event can be read back at once, and a tear at any byte loses only the last', async () => {
  const path = join(scratchFolder(), 'history.jsonl');
  const writer = new HistoryWriter(path);
  writer.append(invoke);
  const whole = statSync(path).size;
  writer.append(ok);
  expect(await readHistory(path)).toEqual(pairEvents([invoke, ok]));
  writer.close();
  for (let size = statSync(path).size - 2; size >= whole; size--) {
    truncateSync(path, size);
    expect(await readHistory(path)).toMatchObject([{ key: 'ключ', outcome: 'unknown' }]);
  }
});

test('a line that is torn within a value of any type is ignored', async () => {
  const path = join(scratchFolder(), 'history.jsonl');
  const line = JSON.stringify({ ...ok, value: [true, false, null, -1.5e-9, { '"}': {} }] });
  for (let length = 1; length < line.length; length++) {
    writeFileSync(path, `${JSON.stringify(invoke)}\n${line.slice(0, length)}`);
    expect(await readHistory(path)).toMatchObject([{ outcome: 'unknown' }]);
  }
});

test('records no value as another, where JSON cannot hold it', async () => {
  const path = join(scratchFolder(), 'history.jsonl');
  const writer = new HistoryWriter(path);
  writer.append(invoke);
  for (const value of [new Map([['a', 1]]), [new Set([1])], { a: new Set() }]) {
    expect(() => writer.append({ ...ok, value })).toThrow(TypeError);
  }
  writer.append({ ...ok, value: [NaN, -Infinity, null, new Response(), new Date(0)] });
  writer.close();
  const [{ output }] = await readHistory(path);
  expect(output).toEqual(['NaN', '-Infinity', null, {}, '1970-01-01T00:00:00.000Z']);
});

test('never replaces a history', () => {
  const path = join(scratchFolder(), 'history.jsonl');
  writeFileSync(path, 'precious');
  expect(() => new HistoryWriter(path)).toThrow(/EEXIST/);
  expect(readFileSync(path, 'utf8')).toBe('precious');
});
