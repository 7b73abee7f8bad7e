import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { commandLine } from '../../src/util/shell.js';
import { put } from '../support/bare-host.js';
import { cli } from '../support/cli.js';
import { byKind, containerOf, isRetried, podmanRun } from '../support/pods.js';
import { scratchFolder } from '../support/scratch.js';

const { CONTAINER_IMAGE } = process.env;
const WHY_SKIPPED = 'CONTAINER_IMAGE does not name the built image';
const podman = async (...args) => (await execa('podman', args)).stdout;

const CLIENT = `
import { post } from './lib/etcd.mjs';
export { read, write } from './lib/etcd.mjs';
export async function staleRead(call) {
  const { kvs } = await post(call, 'range', { key: btoa(call.key), serializable: true });
  return kvs ? atob(kvs[0].value) : null;
}
`;

test('the image has no sparse file that its layers would fill in', async ({ skip }) => {
  skip(!CONTAINER_IMAGE, WHY_SKIPPED);
  const find = ['find', '/var/cache/allocdb-qemu-testbed', '-name', 'image', '-printf', '%s\\n'];
  const run = ['run', '--rm', '--pull=never', '--network=none', CONTAINER_IMAGE];
  const sizes = (await podman(...run, ...find)).match(/\d+/g) ?? [];
  expect(sizes).not.toEqual([]);
  expect(Math.max(...sizes)).toBeLessThan(2 ** 30);
});

test('two shards in the image are killed, evicted, resumed and merged', async ({ skip }) => {
  skip(!CONTAINER_IMAGE, WHY_SKIPPED);
  skip(process.getuid() !== 0, "reading the files of a pod's user needs root");
  const folder = scratchFolder();
  const cwd = join(folder, 'project');
  const etcd = readFileSync(packageFile('test', 'support', 'clients', 'etcd.mjs'));
  put(join(cwd, 'lib', 'etcd.mjs'), `${etcd}export { post };\n`);
  put(join(cwd, "my $(HOME) 'client'.mjs"), CLIENT);
  const printed = await cli(
    [
      'kubernetes',
      'job',
      '--image',
      CONTAINER_IMAGE,
      '--shards',
      2,
      '--seeds',
      '1-4',
      '--profile',
      'etcd',
      '--workload',
      'register',
      '--option',
      'reads=serializable',
      '--client',
      "my $(HOME) 'client'.mjs",
      '--faults',
      'partition',
      '--keep-going',
      '--no-shrink',
      '--no-vary',
    ],
    { cwd, reject: true },
  );
  const objects = byKind(printed.stdout);
  const { Job: job, Deployment: reader } = objects;

  const results = join(folder, 'hunt-results', basename(containerOf(reader).env[0].value));
  const list = (path) => (existsSync(path) ? readdirSync(path) : []);
  const done = (seed) =>
    list(results).some((shard) => existsSync(join(results, shard, 'seeds', `${seed}.json`)));
  const name = `testbed-shard-${process.pid}`;
  onTestFinished(() => podman('rm', '--force', '--time=0', '--ignore', name));
  const startPod = (index) => {
    const more = [{ name: 'JOB_COMPLETION_INDEX', value: index }];
    const { command, args } = containerOf(job);
    const [run, ...words] = podmanRun(objects, job, folder, more);
    return execa('podman', [run, `--name=${name}`, ...words, ...command, ...args], {
      reject: false,
      stdin: 'ignore',
      stderr: ['pipe', 'inherit'],
    });
  };
  /** Signals the pod's process 1 once it has recorded a seed, and so is busy with the next. */
  const stopAfter = async (seed, pod, signal) => {
    const options = { timeout: 600_000, interval: 200 };
    await expect.poll(() => done(seed) || pod.exitCode !== null, options).toBe(true);
    expect(pod.exitCode).toBe(null);
    const first = await podman('inspect', '--format={{.State.Pid}}', name);
    expect(readFileSync(`/proc/${first}/status`, 'utf8')).toMatch(
      /^Name:\ttini\n[^]*^Uid:\t10001\t[^]*^NSpid:.*\t1\n[^]*^CapEff:\t0+\n[^]*^Seccomp:\t2\n/m,
    );
    await podman('kill', `--signal=${signal}`, name);
    return pod;
  };
  // All that stands in for kubectl is the way into the pod.
  const enter = commandLine(['podman', ...podmanRun(objects, reader, folder)]);
  const exec = `#!/bin/sh\nwhile [ "$1" != -- ]; do shift; done\nshift\nexec ${enter} "$@"\n`;
  put(join(folder, 'bin', 'kubectl'), exec, 0o755);
  const env = { PATH: `${join(folder, 'bin')}:${process.env.PATH}`, KUBECONFIG: '/dev/null' };
  const merge = async () => {
    const args = ['kubernetes', 'merge', '--output', 'hunt', '--json'];
    const { exitCode, stdout, stderr } = await cli(args, { cwd, env });
    expect(exitCode, stderr).toBeLessThan(3);
    return { exitCode, ...JSON.parse(stdout) };
  };
  const resumed = { stderr: expect.stringMatching(/^Resuming after 1 run /m) };

  await stopAfter(1, startPod(0), 'SIGKILL');
  expect(await merge()).toMatchObject({ missing: ['2-4'] });
  const first = await startPod(0);
  expect(first).toMatchObject({ ...resumed, stdout: expect.stringContaining('\nseeds=1-2\n') });

  const evicted = await stopAfter(3, startPod(1), 'SIGTERM');
  expect(evicted.exitCode).toBe(130);
  expect(isRetried(job, evicted.exitCode)).toBe(true);
  const second = await startPod(1);
  expect(second).toMatchObject({ ...resumed, stdout: expect.stringContaining('\nseeds=3-4\n') });

  const finders = [first, second].filter(({ stdout }) => stdout.startsWith('verdict=invalid\n'));
  expect(finders).not.toEqual([]);
  for (const { exitCode } of finders)
    expect([exitCode, isRetried(job, exitCode)]).toEqual([1, false]);
  const whole = await merge();
  expect(whole).toMatchObject({ exitCode: 1, verdict: 'invalid', seeds: '1-4', missing: [] });
  // One group, since later calls decide what an old value is called.
  expect(whole.found[0].name).toMatch(/^(stale-read|conflicting-reads|lost-write)$/);
  expect(existsSync(join(whole.found[0].folders[0], 'report.html'))).toBe(true);
});
