import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { killProcess, processesOf } from '../../src/machines/guests/processes.js';
import { isAlive } from '../../src/util/processes.js';
import { listen, portOf } from '../../src/util/sockets.js';
import { findTool } from '../../src/util/tools.js';
import { GuestError, Testbed } from '../../src/index.js';
import { put } from '../support/bare-host.js';
import { asRoot, eventually, IDLE_PROFILE, ownBed, SLOW } from '../support/beds.js';

const small = { profile: IDLE_PROFILE, replicas: 1, sshPort: 'auto' };
const BROKEN = `version: 1
name: broken
start: echo no such flag; echo "bad config of {{id}}" >/tmp/own.log; exit 1
health: echo nobody listens; exit 7
collect: [/tmp/own.log, /tmp/absent.log]
`;

test(
  'a lean guest boots through UEFI, and its snapshot is refused under another QEMU',
  SLOW,
  async () => {
    const { workspace, bed, files, tb } = ownBed();
    await Testbed.up({ workspace, ...small, boot: 'uefi' });
    expect(await asRoot(bed.guest(1), 'ls /sys/firmware')).toContain('efi');
    const vars = readFileSync(files.firmwareVars(1));
    await asRoot(bed.guest(1), 'touch /var/lib/idle/replica-1/mark');
    await bed.stop({ timeout: 0 });
    writeFileSync(files.firmwareVars(1), Buffer.alloc(vars.length));
    expect(await bed.reset()).toBe('snapshot');
    expect(readFileSync(files.firmwareVars(1)).equals(vars)).toBe(true);
    expect(await asRoot(bed.guest(1), 'ls /var/lib/idle/replica-1')).toBe('');

    await asRoot(bed.guest(1), 'touch /var/lib/idle/replica-1/mark');
    await bed.snapshot.save('marked');
    const record = join(files.snapshot('initial'), 'snapshot.json');
    writeFileSync(
      record,
      readFileSync(record, 'utf8').replace(/"qemu": "[^"]*"/, '"qemu": "6.2.0"'),
    );
    const { stdout, stderr } = await tb(['reset']);
    expect([stdout, stderr]).toEqual([
      expect.stringContaining('method=boot'),
      expect.stringContaining('QEMU 6.2.0'),
    ]);
    expect(await asRoot(bed.guest(1), 'ls /var/lib/idle/replica-1')).toBe('');
    // Fresh disks cost no named snapshot.
    await bed.snapshot.restore('marked');
    expect(await asRoot(bed.guest(1), 'ls /var/lib/idle/replica-1')).toBe('mark');
  },
);

test('an aarch64 guest boots', async ({ skip }) => {
  skip(findTool('qemu-system-aarch64') === undefined, 'qemu-system-aarch64 is not installed');
  const { workspace, bed } = ownBed();
  await Testbed.up({ workspace, ...small, arch: 'aarch64', snapshot: false });
  expect((await bed.guest(1).exec(['uname', '-m'])).stdout).toBe('aarch64\n');
});

test(
  'two workspaces run side by side unseen, and one can be moved or deleted as it runs',
  SLOW,
  async () => {
    const a = ownBed('a');
    const b = ownBed('b');
    const server = createServer((socket) => socket.end('from the host'));
    await listen(server, 0);
    onTestFinished(() => void server.close());
    await Promise.all([
      Testbed.up({
        workspace: a.workspace,
        ...small,
        snapshot: false,
        uplink: true,
        cpus: 2,
        cpuModel: process.arch === 'x64' ? 'x86-64-v3' : undefined,
        memory: '320M',
        diskSize: '256M',
      }),
      Testbed.up({ workspace: b.workspace, ...small, snapshot: false }),
    ]);
    await asRoot(a.bed.control, 'ping -c 3 -i 0.1 172.31.1.11; ping -c 2 -i 0.1 172.31.0.11');
    const echoes = (bed) =>
      asRoot(bed.guest(1), `awk '/^IcmpMsg: [0-9]/ { n = $2 } END { print n + 0 }' /proc/net/snmp`);
    expect([await echoes(a.bed), await echoes(b.bed)]).toEqual(['5', '0']);

    expect((await a.bed.control.exec(`cat </dev/tcp/10.0.2.2/${portOf(server)}`)).stdout).toBe(
      'from the host',
    );
    const [cpus, memory, sectors] = (
      await asRoot(
        a.bed.guest(1),
        `nproc; awk '/MemTotal/ { print $2 }' /proc/meminfo; cat /sys/block/vdc/size`,
      )
    )
      .split('\n')
      .map(Number);
    expect([cpus, memory > 256 * 1024, sectors * 512]).toEqual([2, true, 256 * 2 ** 20]);
    if (process.arch === 'x64')
      expect(await asRoot(a.bed.guest(1), 'cat /proc/cpuinfo')).toContain(' avx2 ');

    const { guests, supervisors } = processesOf(a.files);
    rmSync(a.workspace, { recursive: true });
    await eventually(() => [...guests.values(), ...supervisors].filter(isAlive)).toEqual([]);

    await asRoot(b.bed.guest(1), 'echo kept > /var/lib/idle/replica-1/mark');
    const moved = Testbed.open({ workspace: join(b.folder, 'moved') });
    onTestFinished(async () => void (await moved.destroy()));
    renameSync(b.workspace, moved.workspace);
    expect((await moved.status()).guests.map(({ phase }) => phase)).toEqual(['ready', 'ready']);
    await moved.stop();
    await moved.start();
    expect(await asRoot(moved.guest(1), 'cat /var/lib/idle/replica-1/mark')).toBe('kept');
    expect(readFileSync((await moved.info()).layout, 'utf8')).toContain(
      `workspace_root=${moved.workspace}\n`,
    );
  },
);

test('a start that fails names the guest and the step, shows the logs, and leaves nothing running', async () => {
  const { folder, workspace, files } = ownBed();
  const profile = put(join(folder, 'p.yaml'), BROKEN);
  const error = await Testbed.up({ workspace, ...small, profile }).catch((error) => error);
  expect(error).toBeInstanceOf(GuestError);
  expect(error).toMatchObject({ guest: 'replica-1', step: 'waiting for the service' });
  expect(error.message).toMatch(
    /the service has exited[^]*no such flag[^]*console ends[^]*testbed: booted/,
  );
  expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
  expect(error.hint).toContain('--keep-on-failure');
});

test('with --keep-on-failure the guests stay up, and the error describes every failing replica', async () => {
  const { folder, files, tb } = ownBed();
  const profile = put(join(folder, 'p.yaml'), BROKEN);
  const flags = ['--profile', profile, '--replicas', 2, '--ssh-port', 'auto', '--keep-on-failure'];
  const { exitCode, stderr } = await tb(['up', ...flags]);
  expect(exitCode).toBe(66);
  for (const id of [1, 2])
    expect(stderr).toContain(`Its file /tmp/own.log ends:\n  | bad config of ${id}\n`);
  expect(stderr).toContain('Its health command exits with 7, and prints:\n  | nobody listens\nIts');
  expect(stderr).toContain('Its file /tmp/absent.log does not exist.');
  expect(stderr).toMatch(/still running.* ssh replica-\d --workspace .* stop --workspace /);

  await tb.ok(['ssh', 2, '--', 'echo of an earlier boot | sudo tee /dev/console']);
  await eventually(() => readFileSync(files.console(2), 'utf8')).toContain('of an earlier boot');
  await killProcess(processesOf(files).guests.get(2), 'replica-2');
  const again = await tb(['start', '--keep-on-failure']);
  expect(again.stderr.match(/testbed: booted/g)).toHaveLength(2);
  expect(again.stderr).not.toContain('of an earlier boot');
});
