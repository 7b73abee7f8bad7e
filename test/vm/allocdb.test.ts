import {
  copyFileSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import * as tar from 'tar';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Testbed } from '../../src/index.js';
import { asRoot, eventually, SLOW, STAND_IN } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

const folder = mkdtempSync(join(tmpdir(), 'testbed-allocdb-'));
const workspace = join(folder, 'bed');
const binary = join(folder, 'stand-in');
const bed = Testbed.open({ workspace });
const tb = cliFor(workspace);
const control = (...words) => tb(['control', '--', ...words]);
const rebuild = (name) =>
  writeFileSync(binary, readFileSync(STAND_IN, 'utf8').replace('BUILD=first', `BUILD=${name}`));
const builds = async () => (await control('status')).stdout.match(/(?<=^build=).*/gm);
const wal = (id) => asRoot(bed.guest(id), `cat /var/lib/allocdb/replica-${id}/state.wal`);

let prepared, started;
beforeAll(async () => {
  copyFileSync(STAND_IN, binary);
  prepared = await tb.ok(['prepare', '--local-cluster-bin', binary, '--ssh-port', 'auto']);
  started = await tb.ok(['start']);
});
afterAll(async () => {
  await bed.destroy();
  rmSync(folder, { recursive: true, force: true });
});

describe("AllocDB's contract, with a stand-in for its binary", () => {
  test('prepare and start print the lines that scripts read', async () => {
    const { sshPort, baseImage } = await bed.info();
    const place = [`workspace=${workspace}`, `layout=${workspace}/qemu-testbed-layout.txt`];
    const ssh = `control_ssh=ssh -i ${workspace}/qemu/ssh/id_ed25519 -p ${sshPort} allocdb@127.0.0.1`;
    expect(prepared.split('\n')).toEqual([
      'qemu testbed prepared',
      ...place,
      `base_image=${baseImage}`,
      ssh,
    ]);
    expect(started.split('\n')).toEqual(['qemu testbed started', ...place, ssh]);
  });

  test('the workspace has the files of the contract', () => {
    const files = ['control', 'replica-1', 'replica-2', 'replica-3'].flatMap((guest) => [
      `images/${guest}-overlay.qcow2`,
      `seed/${guest}-seed.iso`,
      ...['meta-data', 'network-config', 'user-data'].map(
        (name) => `seed/${guest.replace('control', 'allocdb-control')}/${name}`,
      ),
      `firmware/${guest}-vars.fd`,
      `run/${guest}.pid`,
      `logs/${guest}-console.log`,
    ]);
    const all = [...files, 'ssh/id_ed25519', 'ssh/id_ed25519.pub'];
    expect(all.filter((file) => !existsSync(join(workspace, 'qemu', file)))).toEqual([]);
  });

  test("status gives the guests, then each replica's own status", async () => {
    const lines = (await tb.ok(['status'])).split('\n');
    expect(lines.slice(0, 4).map((line) => line.split('=')[0])).toEqual([
      'workspace',
      'layout',
      'arch',
      'base_image',
    ]);
    expect(lines[6]).toBe(
      `guest=allocdb-replica-2 kind=replica state=running pid_path=${workspace}/qemu/run/replica-2.pid console=${workspace}/qemu/logs/replica-2-console.log`,
    );
    expect(lines.slice(8, 10)).toEqual(['== replica 1 ==', 'status=ok']);
    expect(lines.filter((line) => line.startsWith('role='))).toEqual([
      'role=primary',
      'role=backup',
      'role=backup',
    ]);
    expect(await bed.leaders()).toEqual([1]);
  });

  test('plain ssh runs the control script and Python, as allocdb-jepsen does', async () => {
    const { sshPort } = await bed.info();
    const options = [
      '-F',
      '/dev/null',
      '-o',
      'StrictHostKeyChecking=no',
      '-o',
      'UserKnownHostsFile=/dev/null',
    ];
    const ssh = (command) =>
      execa(
        'ssh',
        [
          ...options,
          '-i',
          `${workspace}/qemu/ssh/id_ed25519`,
          '-p',
          sshPort,
          'allocdb@127.0.0.1',
          command,
        ],
        { stdin: 'ignore' },
      );
    const python =
      "import socket\nprint(socket.create_connection(('172.31.1.13', 17000)).recv(999).decode())";
    expect((await ssh(`python3 - <<'PY'\n${python}\nPY`)).stdout).toContain('replica_id=3');
    const { stdout } = await ssh('sudo /usr/local/bin/allocdb-qemu-control isolate 2');
    expect(stdout).toBe(
      'replica=2 network=isolated client=172.31.1.12:18000 protocol=172.31.1.12:19000',
    );
    await eventually(async () => (await bed.timeline()).at(-1)).toMatchObject({
      action: 'fault',
      source: 'control',
      description: 'isolate 2',
    });
    // Without `--`.
    expect(await tb.ok(['control', 'heal', 2])).toMatch(/^replica=2 network=healthy/);
    expect(await bed.fault.list()).toEqual([]);
  });

  test('a crash stays a crash, and restart runs the daemon as its user, beyond the session', async () => {
    expect((await control('crash', 2)).stdout).toMatch(/^replica=2 crashed pid=\d+/);
    expect(await control('crash', 2)).toMatchObject({
      exitCode: 1,
      stdout: '',
      stderr: 'replica 2 is already stopped',
    });
    const status = await control('status');
    expect(status.exitCode).toBe(0);
    expect(status.stdout.match(/^replica_id=.*/gm)).toEqual(['replica_id=1', 'replica_id=3']);
    expect((await control('restart', 2)).exitCode).toBe(0);
    expect(await control('restart', 2)).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining('already running'),
    });
    expect(await wal(2)).toBe('started by allocdb\nstarted by allocdb');
    await bed.waitUntilHealthy();
  });

  test("collect-logs has the binary's own files and the replica's log", async () => {
    const output = join(folder, 'logs.tar.gz');
    expect((await control('collect-logs', '/tmp/bundle', '--output', output)).stdout).toBe(
      `/tmp/bundle\noutput=${output}`,
    );
    tar.x({ file: output, cwd: folder, sync: true });
    const read = (name) => readFileSync(join(folder, 'bundle', 'replica-2', name), 'utf8');
    expect(read('replica-2.log')).toContain('stand-in 2 is up');
    expect(read('cluster-timeline.log')).toContain('crash replica=2');
    expect(read('cluster-faults.txt')).toBe('replica.2.network=healthy\n');
    expect(read('status.txt')).toContain('state=active');
    expect(read('journal.log')).toContain('Linux version');
  });

  test('deploy swaps the binary with no reboot, and a reboot keeps the new one', SLOW, async () => {
    const bootId = () => asRoot(bed.guest(3), 'cat /proc/sys/kernel/random/boot_id');
    const before = await bootId();
    rebuild('deployed');
    expect(await tb.ok(['deploy'])).toBe('qemu testbed deployed');
    expect(await builds()).toEqual(['deployed', 'deployed', 'deployed']);
    expect(await bootId()).toBe(before);
    await control('reboot', 3);
    await bed.waitUntilHealthy();
    expect(await bootId()).not.toBe(before);
    expect(await builds()).toEqual(['deployed', 'deployed', 'deployed']);
  });

  test(
    'prepare on running guests keeps keys and data, and its binary arrives at the next start',
    SLOW,
    async () => {
      const key = readFileSync(`${workspace}/qemu/ssh/id_ed25519`, 'utf8');
      const before = await wal(1);
      rebuild('prepared');
      await tb.ok(['prepare']);
      expect(await builds()).toEqual(['deployed', 'deployed', 'deployed']);
      expect(await tb.ok(['stop'])).toBe('qemu testbed stopped');
      expect(await tb.ok(['status'])).toMatch(
        /state=stopped.*\ncontrol_status=unavailable reason=.*not running/,
      );
      await tb.ok(['start']);
      expect(await builds()).toEqual(['prepared', 'prepared', 'prepared']);
      expect(await wal(1)).toBe(`${before}\nstarted by allocdb`);
      expect(readFileSync(`${workspace}/qemu/ssh/id_ed25519`, 'utf8')).toBe(key);
    },
  );

  test(
    'reset says that its snapshot has an older binary, and boots from fresh disks',
    SLOW,
    async () => {
      const { stdout, stderr } = await tb(['reset', '--no-snapshot']);
      expect(stderr).toMatch(/older binary.*fresh disks and a boot/);
      expect(stdout).toBe('qemu testbed reset\nmethod=boot');
      expect(await wal(1)).toBe('started by allocdb');
      expect(await builds()).toEqual(['prepared', 'prepared', 'prepared']);
      expect(await bed.snapshot.list()).toEqual([]);
    },
  );
});
