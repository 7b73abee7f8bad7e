import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { execa } from 'execa';
import * as tar from 'tar';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { LOG_PART_BYTES } from '../../src/cluster/supervisor/log-watch.js';
import { packageFile } from '../../src/util/locations.js';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { serviceLogParts } from '../../src/machines/workspace/service-log.js';
import { put } from '../support/bare-host.js';
import { asRoot, eventually } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

/** With this, the guests run every test below on uutils and sudo-rs. See docs/development.md. */
const { RUST_TOOLS_ROOT } = process.env;
const DATA = '/var/lib/lingering/replica-1';
const LOG = '/var/log/lingering/replica-1.log';
const BOOT_MARK = /^--- testbed: boot at \S+Z ---$/gm;

const folder = mkdtempSync(join(tmpdir(), 'testbed-service-'));
const workspace = join(folder, 'bed');
const bed = Testbed.open({ workspace });
const files = new Workspace(workspace);
const tb = cliFor(workspace);
const one = bed.guest(1);
const soon = (read) => expect.poll(read, { timeout: 120_000, interval: 20 });
const stops = async () => (await one.logs()).match(/^stopping$/gm)?.length ?? 0;
const starts = async () => (await one.logs()).match(/^started: .*/gm) ?? [];
const importEnded = () => asRoot(one, 'flock /run/testbed/import.lock true');
let archive;

beforeAll(async () => {
  mkdirSync(join(folder, 'replica-1'));
  put(join(folder, 'replica-1', 'mark'), 'imported\n');
  archive = tar.c({ cwd: folder, gzip: true, sync: true }, ['replica-1']).read();
  const profile = packageFile('test', 'support', 'lingering.yaml');
  await Testbed.up({ workspace, profile, replicas: 2, sshPort: 'auto', snapshot: false });
  if (RUST_TOOLS_ROOT) await useRustTools();
  await bed.control.run(['status']);
  await bed.snapshot.save('base');
});
beforeEach(async ({ onTestFailed }) => {
  onTestFailed(() => bed.snapshot.restore('base'));
  await asRoot(one, `rm -f /usr/local/sbin/mv; echo base > ${DATA}/mark; sync`);
});
afterAll(async () => {
  await bed.destroy();
  rmSync(folder, { recursive: true, force: true });
});

async function useRustTools() {
  const script = readFileSync(packageFile('test', 'support', 'use-rust-tools.sh'), 'utf8');
  const { stdout: input } = await execa(
    'tar',
    ['-C', RUST_TOOLS_ROOT, '--exclude=gconv', '-cf', '-', 'usr/bin', 'usr/lib'],
    { encoding: 'buffer', stripFinalNewline: false },
  );
  for (const guest of [bed.control, one, bed.guest(2)])
    await guest.exec(['sudo', 'sh', '-c', script], { input });
  await bed.stop();
  await bed.start();
}

describe('an import', () => {
  const callers = {
    'the host command': () => tb(['control', '--', 'import-replica', 1], { input: archive }),
    'plain ssh': () => {
      const command = 'sudo /usr/local/bin/allocdb-qemu-control import-replica 1';
      const words = ['-F', files.sshConfig, 'allocdb-control', command];
      return execa('ssh', words, { input: archive, reject: false });
    },
  };

  /** Returns once the import is waiting for the service to stop. */
  const begin = async (name) => {
    await bed.sshConfig();
    await one.exec('touch /tmp/linger');
    const before = await stops();
    const caller = callers[name]();
    await soon(stops).toBe(before + 1);
    return { caller };
  };
  const expectWriteToSurvive = async () => {
    const write = ['sudo', 'sh', '-c', `echo written > ${DATA}/mark && rm -f /tmp/linger`];
    await soon(async () => (await one.exec(write, { reject: false })).exitCode).toBe(0);
    await importEnded();
    expect(await asRoot(one, `cat ${DATA}/mark`)).toBe('written');
  };

  test.for(Object.keys(callers))('by %s lands only while its caller is there', async (name) => {
    const before = (await starts()).length;
    // Mounting the folder anew would drop this option.
    await asRoot(one, `mount -o remount,bind,nosuid ${DATA}`);
    const { caller } = await begin(name);
    caller.kill('SIGKILL');
    expect((await caller).signal).toBe('SIGKILL');
    await expectWriteToSurvive();
    expect(await asRoot(one, `grep ' ${DATA} ' /proc/mounts`)).toContain('nosuid');
    await soon(starts).toHaveLength(before + 1);
    expect(await asRoot(one, 'ls /mnt/testbed-data')).toBe('live\nlost+found');

    expect(await callers[name]()).toMatchObject({ exitCode: 0, stdout: '', stderr: '' });
    expect(await asRoot(one, `cat ${DATA}/mark`)).toBe('imported');
    await soon(starts).toHaveLength(before + 2);
  });

  test('that a snapshot caught half-way does not land after a restore', async () => {
    const { caller } = await begin('plain ssh');
    await bed.snapshot.save('half-way');
    caller.kill('SIGKILL');
    await bed.snapshot.restore('half-way').catch((error) => {
      // The import may have stopped the service by the time that the restore checks its health.
      expect(error.message).toContain('the service has exited');
    });
    await expectWriteToSurvive();
  });

  test.for([
    ['fails', 'exit 1'],
    ['is killed', 'kill -KILL $PPID; exit 1'],
  ])('that %s between its renames never lets the service use the system disk', async ([, how]) => {
    const mv = `#!/bin/sh\ncase $1 in */incoming/*) ${how} ;; esac\nexec /bin/mv "$@"\n`;
    await one.exec(['sudo', 'install', '-D', '/dev/null', '/usr/local/sbin/mv']);
    await one.exec(['sudo', 'tee', '/usr/local/sbin/mv'], { input: mv });
    const result = await bed.control.run(['import-replica', 1], { input: archive, reject: false });
    expect(result.exitCode).not.toBe(0);
    if (how !== 'exit 1') {
      await expect(asRoot(one, `echo lost > ${DATA}/mark`)).rejects.toThrow('not permitted');
      await bed.control.run(['restart', 1]);
    }
    const seenByService =
      'read -r pid < /sys/fs/cgroup/testbed-service/cgroup.procs; cat /proc/$pid/cwd/mark';
    expect(await asRoot(one, seenByService)).toBe('base');
  });

  test('leaves a paused service paused', async () => {
    await bed.fault.pause(1, { process: true });
    let imported = false;
    const importing = bed.control
      .run(['import-replica', 1], { input: archive })
      .finally(() => (imported = true));
    while (!imported) expect(await bed.fault.list()).toHaveLength(1);
    await importing;
    expect((await bed.control.run(['status'])).stdout).toMatch(
      /replica_id=1\n.*\n.*\nservice=paused/,
    );
    await bed.fault.heal();
    await bed.waitUntilHealthy();
  });
});

test('a verb is listed as a fault although its caller was killed', async () => {
  await asRoot(one, 'touch /tmp/linger');
  const line = 'echo $$ > /tmp/pid; exec /usr/local/bin/allocdb-qemu-control isolate 1';
  const caller = bed.control.exec(['sudo', 'setsid', '-w', 'sh', '-c', line], { reject: false });
  await soon(() => one.logs()).toContain('isolating');
  await asRoot(bed.control, 'kill -s KILL -- "-$(cat /tmp/pid)"');
  await asRoot(one, 'rm /tmp/linger');
  expect((await caller).exitCode).not.toBe(0);
  await eventually(() => bed.fault.list()).toMatchObject([{ description: 'isolate 1' }]);
  await bed.fault.heal();
});

test('a verb is listed as a fault although the control guest lost its connection', async () => {
  await asRoot(one, 'touch /tmp/linger');
  const before = (await one.logs()).split('isolating').length;
  const verb = bed.control.run(['isolate', 1], { reject: false });
  await soon(async () => (await one.logs()).split('isolating')).toHaveLength(before + 1);
  await bed.fault.pause(1);
  expect((await verb).exitCode).not.toBe(0);
  await bed.fault.resume(1);
  await asRoot(one, 'rm /tmp/linger');
  await eventually(() => bed.fault.list()).toMatchObject([{ description: 'isolate 1' }]);
  await bed.fault.heal();
});

test('verbs that reach one replica at once all succeed', async () => {
  const line =
    'for _ in 1 2 3; do allocdb-qemu-control heal 2 & allocdb-qemu-control status & done; wait';
  const { stdout, stderr } = await bed.control.exec(line);
  expect([
    stdout.match(/^healed$/gm)?.length,
    stdout.match(/^service=healthy$/gm)?.length,
    stderr,
  ]).toEqual([3, 6, '']);
});

test("a service has systemd's limits and default signals, whoever starts it", async () => {
  const before = (await starts()).length;
  await bed.control.run(['crash', 1]);
  await bed.control.run(['restart', 1]);
  await soon(starts).toHaveLength(before + 1);
  await bed.fault.crash(1);
  await bed.fault.heal();
  await soon(starts).toHaveLength(before + 2);
  await bed.control.run(['import-replica', 1], { input: archive });
  await soon(starts).toHaveLength(before + 3);
  expect(new Set((await starts()).slice(before - 1))).toEqual(
    new Set(['started: files=1024/524288 ignored=0000000000000000']),
  );
  const line = 'ulimit -n 65535 && cat /proc/sys/fs/file-max';
  expect(Number((await one.exec(line)).stdout)).toBeGreaterThan(524_288);
});

test('code that is built for x86-64-v2 runs', async ({ skip }) => {
  skip(process.arch !== 'x64', 'the guests are not x86_64');
  // mov eax, -1; crc32 eax, dil; not eax; ret
  const input = `import ctypes, mmap
code = mmap.mmap(-1, 4096, prot=7)
code.write(bytes.fromhex("b8ffffffff f2400f38f0c7 f7d0 c3"))
address = ctypes.addressof(ctypes.c_char.from_buffer(code))
print(hex(ctypes.CFUNCTYPE(ctypes.c_uint32, ctypes.c_uint8)(address)(ord("a"))))`;
  expect((await one.exec('python3 -', { input })).stdout).toBe('0xc1d04330\n');
  expect((await asRoot(one, 'grep -m 1 ^flags /proc/cpuinfo')).split(/\s/)).toEqual(
    expect.arrayContaining(['cx16', 'lahf_lm', 'popcnt', 'pni', 'ssse3', 'sse4_1', 'sse4_2']),
  );
});

test("Python's library is compiled already, where the host has its version", async ({ skip }) => {
  const python = await asRoot(one, 'readlink -f /usr/bin/python3');
  skip(!existsSync(python), `the host has no ${python}`);
  const { stderr } = await one.exec(['python3', '-vBc', 'import colorsys']);
  expect(stderr).toMatch(/colorsys\S+\.pyc matches/);
});

test('names lead to the cluster network, and traffic that goes round it is counted', async () => {
  const reach = (host) =>
    one.exec(['timeout', '2', 'bash', '-c', `: </dev/tcp/${host}/22`], { reject: false });
  const lookUp = async (guest) =>
    (await guest.exec('getent ahostsv4 allocdb-replica-2')).stdout.split(' ')[0];
  expect([await lookUp(one), await lookUp(bed.control)]).toEqual(['172.31.1.12', '172.31.0.12']);
  await bed.fault.partition(1, 2);
  expect((await reach('allocdb-replica-2')).exitCode).not.toBe(0);
  expect(await bed.managementTraffic()).toEqual([]);
  await eventually(async () => (await reach('172.31.0.12')).exitCode).toBe(0);
  expect(await bed.managementTraffic()).toMatchObject([
    { from: 1, to: 2 },
    { from: 2, to: 1 },
  ]);
  await bed.fault.heal();
  // As a guest of the first release has them.
  await asRoot(one, "sed -i 's/^172.31.1/172.31.0/' /etc/hosts; testbed-guest scripts-updated");
  expect(await asRoot(one, 'grep replica-2 /etc/hosts')).toBe('172.31.1.12 allocdb-replica-2');
});

describe("the service's log", () => {
  const numbered = (from, to) =>
    Array.from({ length: to - from + 1 }, (_, index) => `line ${from + index}\n`).join('');
  const write = (from, to) => asRoot(one, `seq -f 'line %g' ${from} ${to} >> ${LOG}`);
  const follow = () => {
    const stop = new AbortController();
    const chunks = [];
    const stdout = new Writable({ write: (chunk, _, done) => done(void chunks.push(chunk)) });
    const ended = one.logs({ follow: true, stdout, signal: stop.signal });
    return { text: () => Buffer.concat(chunks).toString(), stop: () => (stop.abort(), ended) };
  };

  test('survives a power cut, and can be read while the guest is paused, off or stopped', async () => {
    await bed.snapshot.restore('base');
    const base = await one.logs();
    const boots = base.match(BOOT_MARK).length;
    await bed.fault.pause(1);
    expect(await one.logs()).toBe(base);
    await bed.fault.heal();
    // Zeros, as ext4 leaves them at the end of a file.
    await asRoot(one, `truncate -s +300 ${LOG}; sync ${LOG}`);
    await write(1, 2000);
    await bed.fault.powerOff(1);
    expect(await one.logs()).toBe(base + numbered(1, 2000));

    const follower = follow();
    await bed.fault.powerOn(1);
    await soon(follower.text).toMatch(/line 2000\n\n--- testbed: boot at .*\nstarted: .*\n$/);
    await follower.stop();
    const inGuest = await asRoot(one, `cat ${LOG}`);
    expect(inGuest).not.toContain('\0');
    expect(inGuest.match(BOOT_MARK)).toHaveLength(boots + 1);

    await tb.ok(['stop']);
    expect(await tb.ok(['logs', 1])).toBe(`${follower.text()}stopping`);
    await bed.snapshot.restore('base');
    expect(await one.logs()).toBe(base);
  });

  test('is rotated on the host without losing a line', async () => {
    const base = await one.logs();
    const follower = follow();
    // The reader leaves out these NULs.
    truncateSync(files.serviceLog(1), LOG_PART_BYTES);
    const size = () => statSync(files.serviceLog(1), { throwIfNoEntry: false })?.size ?? Infinity;
    let count = 0;
    const writeMore = async () => (await write(count + 1, (count += 100)), size());
    await soon(writeMore).toBeLessThan(LOG_PART_BYTES);
    await writeMore();
    await soon(follower.text).toBe(base + numbered(1, count));
    await follower.stop();
    expect(await one.logs()).toBe(base + numbered(1, count));
  });

  test('is read from the guest where the host has no copy', async () => {
    for (const path of serviceLogParts(files, 1)) rmSync(path, { force: true });
    expect((await one.logs()).trim()).toBe(await asRoot(one, `cat ${LOG}`));
  });
});

test('the remaining guest scripts work with uutils and sudo-rs', async ({ skip }) => {
  skip(!RUST_TOOLS_ROOT, 'RUST_TOOLS_ROOT is not set');
  expect(await asRoot(one, 'env --version; sudo --version 2>&1')).toMatch(/uu[^]*sudo-rs/);
  const { stdout: bundle } = await bed.control.exec('allocdb-qemu-control collect-logs');
  expect(bundle).toMatch(/\/\d{8}T\d{6}\.\d{3}Z\n$/);
  await bed.control.exportReplica(1, join(folder, 'out.tar.gz'));
  await bed.control.run(['import-replica', 1], { input: readFileSync(join(folder, 'out.tar.gz')) });
  await bed.fault.fileCorrupt(1, 'mark', { offset: 0 });
  await bed.fault.fileTruncate(1, 'mark', { bytes: 2 });
  await one.upload(join(folder, 'replica-1'), '/tmp/tree');
  expect(await asRoot(one, `cat ${DATA}/mark /tmp/tree/mark`)).toBe('casimported');
  await bed.fault.diskFull(1);
  await bed.fault.diskError(2);
  await bed.fault.clock(1, '1h');
  await bed.control.run(['reboot', 1]);
  await bed.waitUntilHealthy({ replicas: [1] });
  expect(Number(await asRoot(one, 'date +%s')) - Date.now() / 1000).toBeGreaterThan(3000);
  await bed.fault.heal();
  await bed.deploy();
});
