import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { readHistory } from '../../src/checking/history/read.js';
import { put } from '../support/bare-host.js';
import { eventually, sharedBed, SLOW } from '../support/beds.js';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { longestSilence } from '../support/silence.js';

const { bed, tb } = sharedBed();

function start(...flags) {
  const output = join(scratchFolder(), 'run');
  return { output, running: tb(['run', '--output', output, ...flags]) };
}
const resultIn = (output) => JSON.parse(readFileSync(join(output, 'result.json'), 'utf8'));

test('etcd is valid under partitions and power cuts', async () => {
  const { output, running } = start(
    '--workload',
    'register',
    '--faults',
    'partition,power-off',
    '--duration',
    '45s',
    '--seed',
    1,
  );
  expect(await running).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/^verdict=valid\n/),
  });
  expect(await running).toMatchObject({
    stdout: expect.stringMatching(/^faults_applied=partition:1,power-off:1\n[^]*^findings=none$/m),
    stderr: expect.not.stringContaining('position command failed'),
  });
  expect(resultIn(output).coverage.leaderChanges).toBeGreaterThan(0);
  // Both faults take the leader away, so calls hang until another is elected.
  const calls = await readHistory(join(output, 'history.jsonl'));
  expect(calls.some((call) => call.completeTime - call.invokeTime > 2000)).toBe(true);
  for (const replica of [1, 2, 3])
    expect(longestSilence(calls, replica, 45_000)).toBeLessThan(1000);
  const felt = resultIn(output).faults.filter(({ error }) => error === undefined);
  expect(new Set(felt.map(({ label }) => label.split(' ')[0]))).toEqual(
    new Set(['partition', 'power-off']),
  );
  expect(readdirSync(output)).toEqual(
    expect.arrayContaining(['history.jsonl', 'schedule.yaml', 'junit.xml', 'report.html', 'logs']),
  );
  expect(await cli(['check', '--model', 'register', join(output, 'history.jsonl')])).toMatchObject({
    exitCode: 0,
  });
  expect(await bed.fault.list()).toEqual([]);
});

test("etcd's serializable reads are caught as invalid under a partition", SLOW, async () => {
  const steps = [{ at: '2s', fault: { kind: 'partition', groups: [3] } }];
  const schedule = put(
    join(scratchFolder(), 's.yaml'),
    JSON.stringify({ version: 1, seed: 1, duration: '25s', steps }),
  );
  const { running } = start(
    '--workload',
    'register',
    '--option',
    'reads=serializable',
    '--schedule',
    schedule,
  );
  expect(await running).toMatchObject({
    exitCode: 1,
    stdout: expect.stringMatching(/^verdict=invalid\n[^]*write[^]*read/),
  });
});

test('status and fault work during a run of leases, and Ctrl-C heals and makes the verdict unknown', async () => {
  const { output, running } = start('--workload', 'lease', '--faults', 'none', '--duration', '30m');
  const history = join(output, 'history.jsonl');
  const answers = () =>
    existsSync(history) ? readFileSync(history, 'utf8').split('"ok"').length : 0;
  await eventually(answers).toBeGreaterThan(100);
  await tb.ok(['fault', 'delay', 2, '20ms']);
  expect(await tb.ok(['status'])).toContain('fault=delay 2 20ms');
  expect(await tb(['run', '--workload', 'lease'])).toMatchObject({
    exitCode: 75,
    stderr: expect.stringContaining('`run` (pid'),
  });
  running.kill('SIGINT');
  expect(await running).toMatchObject({
    exitCode: 2,
    stdout: expect.stringMatching(/^verdict=unknown\nreason=The run was interrupted/),
  });
  expect(resultIn(output)).toMatchObject({ interrupted: true, check: { verdict: 'valid' } });
  expect(await bed.fault.list()).toEqual([]);
});

test("a run's bundle of logs has the control script's files, with a replica off too", async () => {
  const folder = scratchFolder();
  const ours = join(folder, 'ours.tar.gz');
  const theirs = join(folder, 'theirs.tar.gz');
  await bed.fault.powerOff(3);
  await Promise.all([bed.collectLogs(ours), bed.control.collectLogs(theirs)]);
  const names = async (file) =>
    (await execa('tar', ['-tzf', file])).stdout
      .replace(/^[^/]+/gm, '')
      .split('\n')
      .sort();
  expect(await names(ours)).toEqual(await names(theirs));
  const { stdout } = await execa('tar', ['-xzOf', ours]);
  expect(stdout).toContain('replica_id=2');
  expect(stdout).toContain('status=unavailable');
});
