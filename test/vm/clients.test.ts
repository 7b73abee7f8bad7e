import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readHistory } from '../../src/history/read.js';
import { packageFile } from '../../src/host/locations.js';
import { sharedBed, SLOW } from '../support/beds.js';

const { bed, tb } = sharedBed();

async function run(file, word, ...flags) {
  const client = [
    '--client',
    packageFile('test', 'support', 'clients', file),
    '--client-arg',
    word,
  ];
  const usual = [
    'run',
    '--json',
    '--workload',
    'register',
    '--faults',
    'none',
    '--spare-clients',
    0,
  ];
  const { stdout, stderr } = await tb([...usual, ...client, ...flags]);
  expect(stdout, stderr).toContain('verdict');
  return JSON.parse(stdout);
}

test("a module that lies is caught, although it calls the guests' own addresses", async () => {
  const result = await run('etcd.mjs', 'lie', '--duration', '4s');
  expect(result).toMatchObject({ verdict: 'invalid', counts: { unknown: 0 } });
});

test('a program that crashes, hangs or prints garbage costs only unknown calls', SLOW, async () => {
  const { verdict, reason, folder } = await run('etcd.py', 'misbehave', '--duration', '10s');
  expect(verdict, reason).toBe('valid');
  const calls = await readHistory(join(folder, 'history.jsonl'));
  const spoilt = [6, 7, 8].map((value) => calls.find(({ input }) => input === value));
  expect(spoilt).toMatchObject(
    [/exited with 1/, /no answer within/, /`garbage`/].map((error) => ({
      outcome: 'unknown',
      error: expect.stringMatching(error),
    })),
  );
  // The same client, under its next process id.
  expect(calls).toContainEqual(
    expect.objectContaining({ process: spoilt[0].process + 5, outcome: 'ok' }),
  );
  expect(readFileSync(join(folder, 'logs', 'client.log'), 'utf8')).toContain('Error: on purpose');
  await bed.control.waitUntilFails("grep -qs '[.]testbed-client/' /proc/[0-9]*/cmdline");
});
