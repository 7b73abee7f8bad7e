import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { killProcess, processesOf } from '../../src/machines/guests/processes.js';
import { isAlive } from '../../src/util/processes.js';
import { listen, portOf } from '../../src/util/sockets.js';
import { SocketFolder } from '../../src/machines/workspace/socket-folder.js';
import { asRoot, eventually, sharedBed, SLOW } from '../support/beds.js';
import { cliFor } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { contents, putSoon } from '../support/etcd.js';

const { bed, files, tb } = sharedBed();
const NOTHING = { guests: new Map(), supervisors: [] };
const killSupervisor = () => killProcess(processesOf(files).supervisors[0], 'the supervisor');
const onLinux = process.platform === 'linux';

async function serverOnHost(port = 0) {
  const server = createServer((socket) => socket.end('from the host'));
  await listen(server, port);
  onTestFinished(() => void server.close());
  return server;
}

test('no guest reaches the host', async () => {
  const server = await serverOnHost();
  let connections = 0;
  server.on('connection', () => connections++);
  // QEMU's user network shows the host's loopback address to a guest as 10.0.2.2.
  const dial = (guest) =>
    guest.exec(['timeout', '3', 'bash', '-c', `cat </dev/tcp/10.0.2.2/${portOf(server)}`], {
      reject: false,
    });
  expect((await dial(bed.guest(1))).stderr).toContain('Network is unreachable');
  expect(await dial(bed.control)).toMatchObject({
    stdout: '',
    exitCode: expect.toSatisfy((code) => code !== 0),
  });
  expect(await asRoot(bed.guest(1), 'ls /sys/class/net | xargs')).toBe('cluster0 lo mgmt0');
  expect(connections).toBe(0);
});

test('under umask 0, every file and socket is private, and nothing listens beyond loopback', async () => {
  const sockets = dirname(SocketFolder.of(files).path);
  const below = (folder) => [
    folder,
    ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  ];
  const paths = [
    files.layout,
    ...below(files.qemu),
    sockets,
    ...below(SocketFolder.of(files).path),
  ];
  expect(paths.filter((path) => (lstatSync(path).mode & 0o077) !== 0)).toEqual([]);
  if (!onLinux) return;
  const { guests, supervisors } = processesOf(files);
  const ours = (line) =>
    [...guests.values(), ...supervisors].some((pid) => line.includes(`pid=${pid},`));
  const listeners = (await execa('ss', ['-Hlntup'])).stdout.split('\n').filter(ours);
  expect(listeners.map((line) => line.split(/\s+/)[4])).toEqual([
    `127.0.0.1:${(await bed.info()).sshPort}`,
  ]);
});

test('after the supervisor is killed, the next command brings it back with its faults and timers', async () => {
  await bed.fault.partition(3);
  // Another name for the workspace is no reason for a new supervisor.
  const before = processesOf(files);
  const link = join(scratchFolder(), 'link');
  symlinkSync(files.root, link);
  expect(await cliFor(link).ok(['fault', 'list'])).toContain('partition 3');
  expect(processesOf(files)).toEqual(before);
  await bed.fault.delay(1, '10ms', { for: '3s' });
  await killSupervisor();
  const status = await tb.json(['status']);
  expect(status.guests.map(({ phase }) => phase)).toEqual(['ready', 'ready', 'ready', 'ready']);
  await eventually(async () =>
    (await bed.fault.list()).map(({ description }) => description),
  ).toEqual(['partition 3 1,2']);
  await putSoon(bed, 1, 'k', 'v');
  expect(await contents(bed, 3)).toEqual({});
  await killSupervisor();
  await tb.ok(['stop']);
  expect(processesOf(files)).toEqual(NOTHING);
});

test('a QEMU that hangs holds up neither the others nor stop', async () => {
  process.kill(processesOf(files).guests.get(3), 'SIGSTOP');
  await putSoon(bed, 1, 'k', 'v');
  await eventually(() => contents(bed, 2)).toEqual({ k: 'v' });
  const { exitCode, stderr } = await tb(['stop', '--timeout', '1s']);
  expect([exitCode, stderr]).toEqual([0, expect.stringMatching(/replica-3.* had the power cut/)]);
  expect(processesOf(files)).toEqual(NOTHING);
});

test('a guest that died is reported, and power-on brings it back', SLOW, async () => {
  await bed.fault.pause(2);
  await killProcess(processesOf(files).guests.get(2), 'replica-2');
  expect((await bed.status()).guests[2]).toMatchObject({ state: 'stopped', phase: 'off' });
  await bed.fault.powerOn(2);
  expect(await bed.fault.list()).toEqual([]);
  await bed.waitUntilHealthy();
});

test('a pid file that names another process fools neither status nor stop', async () => {
  await bed.stop({ timeout: 0 });
  const bystander = execa('sleep', ['600'], { reject: false });
  onTestFinished(() => void bystander.kill());
  writeFileSync(files.pidFile(1), `${bystander.pid}\n`);
  expect(await tb.ok(['status'])).toContain('guest=allocdb-replica-1 kind=replica state=stopped');
  await tb.ok(['stop']);
  expect([isAlive(bystander.pid), existsSync(files.pidFile(1))]).toEqual([true, false]);
});

test('with --ssh-port auto, a port that has been taken is left for another', async () => {
  await bed.stop({ timeout: 0 });
  const { sshPort } = await bed.info();
  await serverOnHost(sshPort);
  await bed.reset();
  const moved = (await bed.info()).sshPort;
  expect(moved).not.toBe(sshPort);
  expect(readFileSync(files.sshConfig, 'utf8')).toContain(`Port ${moved}\n`);
  expect((await bed.control.exec('hostname')).stdout).toBe('allocdb-control\n');
});
