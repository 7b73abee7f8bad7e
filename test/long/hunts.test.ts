import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { isRunning } from '../../src/machines/guests/processes.js';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { put } from '../support/bare-host.js';
import { eventually, ownBed } from '../support/beds.js';
import { cli } from '../support/cli.js';

const smallest = ['--profile', 'etcd', '--replicas', 1, '--ssh-port', 'auto'];

test('a shard on two testbeds is killed, resumed and merged, and leaves no copy behind', async () => {
  const { folder, workspace, tb } = ownBed();
  const copy = new Workspace(join(workspace, 'runs', '.jobs', '2'));
  onTestFinished(async () => void (await Testbed.open({ workspace: copy.root }).destroy()));
  await tb.ok(['up', ...smallest]);
  const output = join(folder, 'shard');
  const whole = join(folder, 'whole');
  const hunt = ['hunt', '--workload', 'register', '--faults', 'delay', '--seeds', '1-6'];
  const flags = ['--shard', '1/2', '--jobs', 2, '--no-vary', '--output', output];
  const done = () => (existsSync(join(output, 'seeds')) ? readdirSync(join(output, 'seeds')) : []);

  const killed = tb([...hunt, ...flags]);
  await eventually(() => done().filter((name) => /^\d/.test(name)).length).toBeGreaterThan(0);
  killed.kill('SIGKILL');
  await killed;
  expect(isRunning(copy)).toBe(true);
  expect(JSON.parse(readFileSync(join(output, 'result.json'), 'utf8')).verdict).toBe('unknown');

  expect(await tb([...hunt, ...flags])).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/^verdict=valid\nruns=3\n/),
    stderr: expect.stringMatching(/^Resuming after [12] runs? /),
  });
  expect([isRunning(copy), existsSync(copy.root)]).toEqual([false, false]);
  expect(await cli(['merge', output, '--output', whole])).toMatchObject({
    exitCode: 2,
    stdout: expect.stringContaining('3 of 6 seeds have not been run: 4-6.'),
  });
});

test('steps wait for a restart and a line of the log, and damage a file that they find', async () => {
  const { folder, tb } = ownBed();
  await tb.ok(['up', ...smallest]);
  const brief = (fault, more) => ({ at: '1s', for: '200ms', fault, ...more });
  const elected = { event: 'log', pattern: 'became leader' };
  const steps = [
    brief({ kind: 'crash', target: 'last-leader' }),
    brief({ kind: 'delay', target: 'that', delay: '10ms' }, { when: 'restart' }),
    brief({ kind: 'pause', target: 'that' }, { when: elected }),
    { at: '2s', when: 'write', fault: { kind: 'file-corrupt', target: 'that', path: '*' } },
  ];
  const text = JSON.stringify({ version: 1, duration: '2m', tail: '500ms', steps });
  const schedule = put(join(folder, 'schedule.yaml'), text);
  const output = join(folder, 'run');
  await tb(['run', '--workload', 'register', '--schedule', schedule, '--output', output]);
  const { faults, durationMs } = JSON.parse(readFileSync(join(output, 'result.json'), 'utf8'));
  expect(faults.toSorted((a, b) => a.step - b.step)).toMatchObject([
    { label: 'crash 1', applied: true },
    { label: 'delay 1 10ms', applied: true, event: 'restart' },
    { label: 'pause 1', applied: true, event: 'log' },
    { label: expect.stringMatching(/^file-corrupt 1 etcd\/member\//), event: 'write' },
  ]);
  expect(durationMs).toBeLessThan(120_000);
});
