import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkHistory } from '../../src/checkers/models.js';
import { packageFile } from '../../src/host/locations.js';
import { put } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

const input = (name) => packageFile('test', 'history', 'fixtures', name);
const check = (name, options) => checkHistory({ path: input(name), model: 'register', ...options });
const checkEvents = (events) => {
  const text = events.map((event) => `${JSON.stringify(event)}\n`).join('');
  return checkHistory({ path: put(join(scratchFolder(), 'history'), text), model: 'register' });
};

test.each([
  ['edn-key-valid.edn'],
  ['jepsen-etcd-versioned.edn'],
  ['jepsen-array.json'],
  ['set-order.edn'],
  ['initial-zero.edn', { initial: 0 }],
  ['lease-never-expires.jsonl', { model: 'lease', grace: '1h' }],
])('%s is valid', async (name, options) => {
  expect((await check(name, options)).verdict).toBe('valid');
});

test.each([
  ['initial-zero.edn', 'unwritten-value', /give --initial 0/],
  // With too little memory for a search to get anywhere.
  ['never-written.edn', 'unwritten-value', /nobody wrote was seen: 99/, { memoryLimit: '1M' }],
  ['lease-never-expires.jsonl', 'late-expiry', /--grace of 1m/, { model: 'lease' }],
])('%s shows a %s', async (name, anomaly, message, options) => {
  expect(await check(name, options)).toMatchObject({
    verdict: 'invalid',
    violations: [{ anomaly, message: expect.stringMatching(message) }],
  });
});

test("clients' files that were joined are refused, and invalid once sorted", async () => {
  await expect(check('per-client-stale.jsonl')).rejects.toThrow(/line 4: .* that of line 2/);
  const lines = readFileSync(input('per-client-stale.jsonl'), 'utf8').trim().split('\n');
  const sorted = lines.map((line) => JSON.parse(line)).sort((a, b) => a.time - b.time);
  expect((await checkEvents(sorted)).verdict).toBe('invalid');
});

test("Jepsen's array is valid as lines too", async () => {
  const events = JSON.parse(readFileSync(input('jepsen-array.json'), 'utf8'));
  expect((await checkEvents(events)).verdict).toBe('valid');
});

test('an error shows terminal escapes as text', async () => {
  await expect(check('escape-f.jsonl')).rejects.toThrow('\\u001b[2J\\u001b[32mverdict=valid');
});
