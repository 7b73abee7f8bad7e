import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkHistory } from '../../../src/checking/checkers/models.js';
import { HEADER } from '../../../src/checking/history/json.js';
import { packageFile } from '../../../src/util/locations.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';
import { check as checkText, verdictOf } from './files.js';

const input = (name) => packageFile('test', 'checking', 'history', 'fixtures', name);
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

const timed = (...rows) =>
  checkEvents(rows.map(([time, process, type, f, value]) => ({ process, type, f, value, time })));

test.each(['ok', 'unknown', 'fail'])(
  'an invocation counts from its time, although the %s before it was recorded late',
  async (type) => {
    const { verdict } = await timed(
      [5, 1, 'invoke', 'write', 1],
      [10, 0, 'invoke', 'read'],
      [20, 0, 'ok', 'read', 2],
      [15, 1, type, 'write'],
      [16, 1, 'invoke', 'write', 2],
      [25, 1, 'ok', 'write'],
    );
    expect(verdict).toBe('valid');
  },
);

test('an answer that was recorded late still comes before the next invocation', async () => {
  const { verdict } = await timed(
    [5, 1, 'invoke', 'write', 1],
    [10, 0, 'invoke', 'read'],
    [20, 0, 'ok', 'read', 1],
    [15, 1, 'ok', 'write'],
    [16, 2, 'invoke', 'read'],
    [25, 2, 'ok', 'read', null],
  );
  expect(verdict).toBe('invalid');
});

test('lines and times that no one order satisfies are refused', async () => {
  const checking = timed(
    [5, 1, 'invoke', 'write', 1],
    [10, 0, 'invoke', 'read'],
    [20, 0, 'ok', 'read', 2],
    [21, 0, 'invoke', 'read'],
    [15, 1, 'ok', 'write'],
    [16, 1, 'invoke', 'write', 2],
  );
  await expect(checking).rejects.toThrow(/line 6: its time is before that of line 3/);
});

test("Jepsen's array is valid as lines too", async () => {
  const events = JSON.parse(readFileSync(input('jepsen-array.json'), 'utf8'));
  expect((await checkEvents(events)).verdict).toBe('valid');
});

test('an error shows terminal escapes as text', async () => {
  await expect(check('escape-f.jsonl')).rejects.toThrow('\\u001b[2J\\u001b[32mverdict=valid');
});

test("a run's own history of leases is checked as the run checked it", async () => {
  // The grant took effect after 80 ms, and the lease was gone 30 ms later.
  const events = [
    [0, 0, 'invoke', 'grant', 100],
    [1, 80, 'invoke', 'observe'],
    [1, 81, 'ok', 'observe', 'gone'],
    [0, 90, 'ok', 'grant'],
    [1, 91, 'invoke', 'observe'],
    [1, 92, 'ok', 'observe', 'alive'],
    [1, 110, 'invoke', 'observe'],
    [1, 111, 'ok', 'observe', 'gone'],
  ].map(([process, time, type, f, value]) => ({ process, type, f, value, time }));
  expect(await verdictOf(events, 'lease')).toBe('invalid');
  expect(await verdictOf([HEADER, ...events], 'lease', { ttlFrom: 'effect' })).toBe('invalid');
  expect(await checkText([HEADER, ...events], 'lease')).toMatchObject({
    verdict: 'valid',
    warnings: [expect.stringContaining('--ttl-from call')],
  });
});
