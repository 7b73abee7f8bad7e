import { createReadStream, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { findTool } from '../../src/util/tools.js';
import { CommandError } from '../../src/index.js';
import { put as putFile, refusal } from '../support/bare-host.js';
import { asRoot, eventually, sharedBed, SLOW } from '../support/beds.js';
import { contents } from '../support/etcd.js';
import { scratchFolder } from '../support/scratch.js';

const { bed, tb } = sharedBed();

/** Starts a command that goes on until Ctrl-C. */
function background(args) {
  const child = tb(args);
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const interrupt = async () => {
    child.kill('SIGINT');
    return (await child).exitCode;
  };
  return { output: () => output, interrupt };
}

test('exec gives output, takes input, and fails with typed errors', async () => {
  await bed.control.exec(['etcdctl', 'put', 'k', 'a b']);
  expect(await bed.control.exec(['etcdctl', 'get', 'k'])).toEqual({
    exitCode: 0,
    stdout: 'k\na b\n',
    stderr: '',
  });
  expect((await bed.guest(1).exec('tr a-z A-Z', { input: 'up' })).stdout).toBe('UP');
  const failure = await bed
    .guest(1)
    .exec('echo no >&2; exit 3')
    .catch((error) => error);
  expect(failure).toBeInstanceOf(CommandError);
  expect(failure).toMatchObject({ guest: 'replica-1', result: { exitCode: 3, stderr: 'no\n' } });
  await expect(bed.guest(1).exec('sleep 600', { timeout: '500ms' })).rejects.toThrow(
    refusal('timeout', 'replica-1'),
  );
  await expect(
    bed.guest(1).exec('sleep 600', { signal: AbortSignal.timeout(500) }),
  ).rejects.toThrow(refusal('aborted', 'Interrupted'));
  await expect(bed.guest(7).exec('true')).rejects.toThrow(refusal('input', 'no guest 7'));
  const input = createReadStream(join(scratchFolder(), 'missing'));
  await expect(bed.guest(1).exec('cat', { input })).rejects.toThrow(refusal('host', 'ENOENT'));
  // A command does not wait for ever on a guest that has gone.
  const stranded = bed
    .guest(1)
    .exec('touch /tmp/began; sleep 600')
    .catch((error) => error);
  await eventually(() => asRoot(bed.guest(1), 'ls /tmp')).toContain('began');
  await bed.fault.powerOff(1);
  expect(await stranded).toEqual(refusal('guest', 'SSH to replica-1 failed'));
});

test('cp copies files and folders both ways, and logs shows the service and the console', async () => {
  const folder = scratchFolder();
  const bytes = Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 251));
  putFile(join(folder, 'tree', 'sub', 'a file'), bytes);
  putFile(join(folder, '-tool'), '#!/bin/sh\necho ran\n', 0o755);
  await tb.ok(['cp', join(folder, 'tree'), '2:']);
  await tb.ok(['cp', join(folder, '-tool'), 'replica-2:/usr/local/bin/tool']);
  expect(await tb.ok(['ssh', 2, '--', 'tool; stat -c %U tree/sub /usr/local/bin/tool'])).toBe(
    'ran\nallocdb\nroot',
  );
  await asRoot(bed.guest(2), 'ln -s /etc/hosts tree/out; ln -s /usr/local/bin/tool alias');
  await tb.ok(['cp', '2:tree', join(folder, 'back')]);
  await tb.ok(['cp', '2:alias', folder]);
  expect(readlinkSync(join(folder, 'back', 'out'))).toBe('/etc/hosts');
  expect(readFileSync(join(folder, 'back', 'sub', 'a file')).equals(bytes)).toBe(true);
  expect(statSync(join(folder, 'alias')).mode & 0o100).toBe(0o100);
  expect(await tb(['cp', '2:/nope', folder])).toMatchObject({
    exitCode: 66,
    stderr: expect.stringContaining('there is no /nope'),
  });
  expect(readdirSync(folder).sort()).toEqual(['-tool', 'alias', 'back', 'tree']);

  expect(await tb.ok(['logs', 2])).toContain('elected leader');
  expect(await tb.ok(['logs', 2, '--console'])).toContain('testbed: booted');
  const tails = () => asRoot(bed.guest(2), 'pidof tail || true');
  const forwarder = await tails();
  const log = background(['logs', 2, '--follow']);
  const console = background(['logs', 2, '--follow', '--console']);
  await eventually(log.output).toContain('elected leader');
  await asRoot(
    bed.guest(2),
    'echo a new line >> /var/log/etcd/replica-2.log; echo to the console > /dev/console',
  );
  await eventually(log.output).toContain('a new line');
  await eventually(console.output).toContain('to the console');
  expect([await log.interrupt(), await console.interrupt()]).toEqual([0, 0]);
  await eventually(tails).toBe(forwarder);
});

test('etcdctl on the host works through forward', async ({ skip }) => {
  skip(findTool('etcdctl') === undefined, 'etcdctl is not installed on this host');
  const forward = background(['forward', '2:2379']);
  await eventually(forward.output).toMatch(/^forward=127\.0\.0\.1:\d+ /);
  const [endpoint, port] = /127\.0\.0\.1:(\d+)/.exec(forward.output());
  await execa('etcdctl', [
    '--endpoints',
    endpoint,
    '--command-timeout',
    '60s',
    '--dial-timeout',
    '60s',
    'put',
    'from',
    'the host',
  ]);
  expect(await contents(bed, 2)).toEqual({ from: 'the host' });
  expect(await tb(['forward', '1:2379', port])).toMatchObject({
    exitCode: 75,
    stderr: expect.stringContaining(`Port ${port}`),
  });
  expect(await forward.interrupt()).toBe(0);
});

test('OpenSSH reaches a replica through ssh-config, and checks its host key', async () => {
  const folder = scratchFolder();
  const config = putFile(join(folder, 'config'), await tb.ok(['ssh-config']));
  const ssh = (...args) =>
    execa('ssh', ['-F', config, ...args], { stdin: 'ignore', reject: false });
  expect(await ssh('allocdb-replica-3', 'hostname')).toMatchObject({
    stdout: 'allocdb-replica-3',
    stderr: '',
  });
  await execa('scp', ['-F', config, 'allocdb-replica-3:/etc/hosts', folder]);
  expect(readFileSync(join(folder, 'hosts'), 'utf8')).toContain('172.31.1.13 allocdb-replica-3');
  const impostor = await ssh('-o', 'HostKeyAlias=allocdb-replica-1', 'allocdb-replica-3', 'true');
  expect(impostor.stderr).toContain('Host key verification failed');
  const password = await ssh(
    '-o',
    'PubkeyAuthentication=no',
    '-o',
    'BatchMode=yes',
    'allocdb-control',
    'true',
  );
  expect(password.stderr).toContain('Permission denied (publickey)');

  // With no command, `ssh` runs OpenSSH, which must not read the user's own configuration.
  putFile(join(folder, '.ssh', 'config'), 'Host *\n  ProxyCommand false\n', 0o600);
  expect(await tb.ok(['ssh', 2], { input: 'hostname\n', env: { HOME: folder } })).toContain(
    'allocdb-replica-2',
  );
});

test('status --watch follows roles and faults, with no colour off a terminal', SLOW, async () => {
  const watch = background(['status', '--watch']);
  await eventually(watch.output).toMatch(
    /allocdb-replica-\d +172\.31\.1\.1\d +ready +healthy +leader/,
  );
  await bed.fault.powerOff(2);
  await eventually(watch.output).toMatch(/allocdb-replica-2 +\S+ +off[^]*power-off 2/);
  expect(await watch.interrupt()).toBe(0);
  expect(watch.output()).not.toContain('\x1b');
  const status = await tb.json(['status']);
  expect(status).toMatchObject({
    profile: 'etcd',
    running: true,
    faults: [{ kind: 'power-off', targets: [2] }],
  });
  expect(status.guests.map(({ state }) => state)).toEqual([
    'running',
    'running',
    'stopped',
    'running',
  ]);
});
