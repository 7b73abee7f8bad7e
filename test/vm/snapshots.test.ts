import { readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterEach, expect, test } from 'vitest';
import { listTags } from '../../src/machines/qemu/disks.js';
import { processesOf } from '../../src/machines/guests/processes.js';
import { refusal } from '../support/bare-host.js';
import { asRoot, eventually, sharedBed, SLOW } from '../support/beds.js';
import { expectSkew } from '../support/clock.js';
import { contents, put, putSoon, writeLoad } from '../support/etcd.js';

const { bed, files, tb } = sharedBed();
const names = async () => (await bed.snapshot.list()).map(({ name }) => name);
const everywhere = async (expected) => {
  for (const id of [1, 2, 3]) await eventually(() => contents(bed, id)).toEqual(expected);
};

afterEach(async () => {
  for (const name of await names()) if (name !== 'initial') await bed.snapshot.delete(name);
});

test('a restore has what was written before the save and nothing after, running or stopped', async () => {
  await put(bed, 1, 'A', '1');
  await asRoot(bed.guest(2), 'echo only in memory > /run/mark');
  expect(await tb.ok(['snapshot', 'save', 'with-A'])).toBe('snapshot with-A saved');
  await put(bed, 2, 'B', '2');
  await bed.snapshot.save('with-B');

  await tb.ok(['snapshot', 'restore', 'with-A']);
  expect((await bed.status()).guests.slice(1).map(({ service }) => service)).toEqual([
    'healthy',
    'healthy',
    'healthy',
  ]);
  await everywhere({ A: '1' });
  expect(await asRoot(bed.guest(2), 'cat /run/mark')).toBe('only in memory');

  await bed.stop({ timeout: 0 });
  await bed.snapshot.delete('with-A');
  expect(await listTags(files.dataDisk(1))).toHaveLength(3); // blank, initial and with-B
  await bed.snapshot.restore('with-B');
  await everywhere({ A: '1', B: '2' });
  for (const guest of ['control', 1, 2, 3]) await expectSkew(bed.guest(guest), 0);
  expect((await tb.json(['snapshot', 'list'])).map(({ name }) => name)).toEqual([
    'initial',
    'with-B',
  ]);
});

test('a snapshot taken under write load restores to replicas that agree', async () => {
  const load = writeLoad(bed);
  await eventually(load.count).toBeGreaterThan(20);
  const before = { ...load.acknowledged };
  await bed.snapshot.save('busy');
  const saved = load.count();
  await eventually(load.count).toBeGreaterThan(saved + 20);
  await load.stop();
  await bed.snapshot.restore('busy');
  await putSoon(bed, 1, 'last', 'x');
  const state = await contents(bed, 1);
  expect(state).toMatchObject(before);
  expect(Object.keys(state).length).toBeLessThan(load.count());
  await eventually(
    async () =>
      new Set(
        await Promise.all([1, 2, 3].map(async (id) => JSON.stringify(await contents(bed, id)))),
      ).size,
  ).toBe(1);
});

test('the faults in force are part of a snapshot', async () => {
  await bed.fault.partition('control', 1, { for: '1h' });
  await bed.fault.diskError(1, { writes: true });
  await bed.fault.clock(1, '+1h');
  await bed.fault.pause(2);
  await bed.fault.powerOff(3);
  const faults = (await bed.fault.list()).map(({ description }) => description);
  await bed.snapshot.save('broken');
  await bed.reset();
  expect(await bed.fault.list()).toEqual([]);

  await bed.snapshot.restore('broken');
  const status = await bed.status();
  expect(status.faults.map(({ description }) => description)).toEqual(faults);
  expect(status.guests.map(({ phase }) => phase)).toEqual(['ready', 'ready', 'paused', 'off']);
  await expectSkew(bed.guest(1), 3600);
  await expect(asRoot(bed.control, 'ping -c 1 -W 1 172.31.1.11')).rejects.toThrow(
    '100% packet loss',
  );
  await expect(
    asRoot(bed.guest(1), 'dd if=/dev/zero of=/var/lib/etcd/replica-1/f count=1 conv=fsync'),
  ).rejects.toThrow(/Input\/output|Read-only/);
  // QEMU 10 holds the disks of a restored guest inactive until it is told otherwise.
  await bed.snapshot.delete('broken');
  await bed.fault.heal();
  await bed.waitUntilHealthy();
});

test(
  'twenty resets leave a healthy cluster, and no more disk use, processes or open files',
  SLOW,
  async () => {
    const usage = async () => {
      const { guests, supervisors } = processesOf(files);
      const open =
        process.platform === 'linux'
          ? [...supervisors, ...guests.values()].map((pid) => readdirSync(`/proc/${pid}/fd`).length)
          : [];
      const kibibytes = parseInt((await execa('du', ['-sk', files.root])).stdout);
      return {
        processes: guests.size + supervisors.length,
        open: open.reduce((a, b) => a + b, 0),
        kibibytes,
      };
    };
    const cycle = async () => {
      await put(bed, 1, 'k', 'x'.repeat(100_000));
      expect(await bed.reset()).toBe('snapshot');
      // A reset does not wait for its SSH connection, whose sockets are counted.
      await bed.control.exec('true');
    };
    await cycle();
    const first = await usage();
    for (let count = 1; count < 20; count++) await cycle();
    await eventually(async () => (await usage()).open).toBeLessThanOrEqual(first.open);
    const last = await usage();
    expect([first.processes, last.processes]).toEqual([5, 5]);
    // One cycle alone writes more than this, and running guests dirty a few clusters by themselves.
    expect(last.kibibytes).toBeLessThan(first.kibibytes + 4096);
    await everywhere({});
  },
);

test('a save that is killed, or runs out of room, leaves the cluster running and older snapshots whole', async ({
  annotate,
}) => {
  await put(bed, 1, 'k', 'v');
  const unharmed = async () => {
    await eventually(() => readdirSync(files.folder('snapshots'))).toEqual(['initial']);
    await putSoon(bed, 2, 'k', 'v');
    await everywhere({ k: 'v' });
  };
  const saving = tb(['snapshot', 'save', 'cut']);
  await expect
    .poll(() => readdirSync(files.folder('snapshots')).length, { interval: 2, timeout: 60_000 })
    .toBe(2);
  saving.kill('SIGKILL');
  await unharmed();

  if (process.platform === 'linux') {
    // To a writer, a limit on the size of a file is a disk that fills up.
    const limit = (bytes) =>
      execa('prlimit', ['--pid', String(processesOf(files).supervisors[0]), `--fsize=${bytes}:`]);
    await limit(10_000_000);
    expect(await tb(['snapshot', 'save', 'big'])).toMatchObject({
      exitCode: 74,
      stderr: expect.stringContaining('EFBIG'),
    });
    await limit('unlimited');
    await unharmed();
  } else await annotate('Running out of room was not tried: it needs prlimit.');

  expect(await bed.reset()).toBe('snapshot');
  await everywhere({});
});

test('a snapshot that does not fit is refused by name, and the cluster is left as it is', async () => {
  await bed.snapshot.save('old');
  await put(bed, 1, 'k', 'v');
  const record = join(files.snapshot('old'), 'snapshot.json');
  const text = readFileSync(record, 'utf8');
  writeFileSync(record, text.replace(/"qemu": "[^"]*"/, '"qemu": "6.2.0"'));
  await expect(bed.snapshot.restore('old')).rejects.toThrow(
    refusal('snapshot', /old does not fit.*QEMU 6\.2\.0/),
  );
  writeFileSync(record, text);
  const memory = join(files.snapshot('old'), 'replica-2.memory');
  writeFileSync(memory, 'junk', { flag: 'r+' });
  await expect(bed.snapshot.restore('old')).rejects.toThrow(
    refusal('snapshot', /nothing was changed: the memory of replica-2 does not load/),
  );
  truncateSync(join(files.snapshot('old'), 'replica-2.memory'), 1000);
  await expect(bed.snapshot.restore('old')).rejects.toThrow(
    refusal('snapshot', 'replica-2.memory is missing or cut short'),
  );
  await expect(bed.snapshot.restore('nope')).rejects.toThrow(
    refusal('input', 'no snapshot named nope', 'initial, old'),
  );
  await expect(bed.snapshot.save('old')).rejects.toThrow(refusal('input', 'already'));
  await expect(bed.snapshot.save('../x')).rejects.toThrow(refusal('input', 'not a valid name'));
  await everywhere({ k: 'v' });
});
