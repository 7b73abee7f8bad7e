import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pairEvents } from '../../src/history/pair.js';
import { readHistory } from '../../src/history/read.js';
import { HistoryWriter } from '../../src/history/writer.js';
import { scratchFolder } from '../support/scratch.js';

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

test('never replaces a history', () => {
  const path = join(scratchFolder(), 'history.jsonl');
  writeFileSync(path, 'precious');
  expect(() => new HistoryWriter(path)).toThrow(/EEXIST/);
  expect(readFileSync(path, 'utf8')).toBe('precious');
});
