import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runWorkload, Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { ownBed, SLOW } from '../support/beds.js';

const input = (name) => packageFile('test', 'support', 'logging', name);
const crash = { at: 0, for: '200ms', fault: { kind: 'crash', target: 1 } };
const onLog = (pattern, fault = { kind: 'delay', target: 1, delay: '1ms' }) => ({
  at: 0,
  when: { event: 'log', pattern },
  for: '200ms',
  fault,
});

/** The run ends once the last step's line has been logged. */
async function runOn(profile, ...steps) {
  const { bed, folder, workspace } = ownBed();
  await Testbed.up({ workspace, profile: input(profile), replicas: 1, sshPort: 'auto' });
  const schedule = join(folder, 'schedule.json');
  writeFileSync(schedule, JSON.stringify({ version: 1, duration: '4m', tail: '1s', steps }));
  const client = input('memory-client.mjs');
  const result = await runWorkload(bed, { workload: 'register', client, schedule, rate: 20 });
  expect(result.verdict, result.reason).toBe('valid');
  return result.findings;
}

test('a line in colours matches as a person sees it', SLOW, async () => {
  expect(await runOn('log-colours.yaml', onLog('^ERROR wal'))).toMatchObject([
    { pattern: 'damage', evidence: expect.arrayContaining(['ERROR wal: checksum mismatch']) },
  ]);
});

test('a panic after a prefix is a finding', SLOW, async () => {
  const findings = await runOn('panic-after-prefix.yaml', onLog('panicked'));
  expect(findings).toMatchObject([{ name: 'log-pattern', pattern: 'panic' }]);
});

test('a failed assertion is seen although a flood of log follows it', SLOW, async () => {
  const findings = await runOn('log-flood.yaml', onLog('^dump done'), crash);
  expect(findings).toMatchObject([{ name: 'log-pattern', pattern: 'assertion' }]);
});

test("a daemon's exit is reported, and the profile's own crash is not", SLOW, async () => {
  const cut = onLog('service exited', { kind: 'power-off', target: 1 });
  expect(await runOn('daemon.yaml', cut, crash)).toMatchObject([
    { status: 7, evidence: expect.arrayContaining(['giving up']) },
  ]);
});
