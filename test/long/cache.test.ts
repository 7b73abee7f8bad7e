import { readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { killProcess, processesOf } from '../../src/machines/guests/processes.js';
import { pruneImages } from '../../src/index.js';
import { refusal } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';
import { cachedClusters, ownCache, up } from '../support/own-cache.js';

const FLAGS = ['--profile', IDLE_PROFILE, '--replicas', 1];
const DATA = '/var/lib/idle/replica-1';

/** Both of the workspace's keys are taken, and both guests show their own. */
async function expectOwnKeys({ bed, tb }) {
  expect(await asRoot(bed.guest(1), 'hostname')).toBe('allocdb-replica-1');
  expect(await tb.ok(['control', '--', 'heal', 1])).toContain('network=healthy');
}

/** Kills `up` once its debug log shows `moment`, and the supervisor with it if `both`. */
async function killUp({ tb, files }, moment, both) {
  const child = tb(['up', '--ssh-port', 'auto', '--debug', ...FLAGS]);
  let said = '';
  let supervisors = undefined;
  child.stderr.on('data', (chunk) => {
    if (supervisors || !moment.test((said += chunk))) return;
    supervisors = both ? processesOf(files).supervisors.map((pid) => killProcess(pid, 'it')) : [];
    child.kill('SIGKILL');
  });
  expect((await child).signal).toBe('SIGKILL');
  await Promise.all(supervisors);
}

test('of two that start at once, one boots, and --no-cache or a second start never takes the cache', async () => {
  await ownCache();
  const a = ownBed();
  const b = ownBed();
  expect((await Promise.all([up(a, FLAGS), up(b, FLAGS)])).sort()).toEqual(['cold', 'warm']);
  for (const own of [a, b]) {
    await asRoot(own.bed.guest(1), `echo kept >${DATA}/mark`);
    // The same QEMU, which reads the seed that it was launched with.
    await own.tb.ok(['control', '--', 'reboot', 1]);
    await own.bed.waitUntilHealthy();
    await expectOwnKeys(own);
  }
  await a.bed.destroy();
  expect(await up(a, [...FLAGS, '--no-cache', '--no-snapshot'])).toBe('cold');
  await a.bed.destroy();
  await b.bed.stop();
  expect(await up(b, FLAGS)).toBe('cold');
  expect(await asRoot(b.bed.guest(1), `cat ${DATA}/mark`)).toBe('kept');
});

test('an `up` that is killed leaves a workspace that starts, and a cache that works', async () => {
  await ownCache();
  const own = ownBed();
  await killUp(own, /start replica-1 migrate /, false);
  await expect(own.bed.snapshot.save('early')).rejects.toThrow(refusal('state', 'keys', 'start'));
  expect(await cachedClusters()).toEqual([]);
  expect(await up(own, FLAGS)).toBe('cold');
  await expectOwnKeys(own);

  for (const [moment, both, next] of [
    [/start replica-1 migrate-incoming/, false, 'warm'],
    [/start replica-1 rekey\n/, false, 'cold'],
    [/start replica-1 rekey\n/, true, 'cold'],
  ]) {
    await own.bed.destroy();
    await killUp(own, moment, both);
    // `cold` also stands for taking over guests that run.
    expect(await up(own, FLAGS)).toBe(next);
    await expectOwnKeys(own);
  }
  expect(await own.bed.destroy()).toEqual([]);
});

test('a cluster that looks whole but does not load costs one try, until it is pruned', async () => {
  await ownCache();
  const own = ownBed();
  await up(own, FLAGS);
  await own.bed.destroy();
  const [{ path }] = await cachedClusters();
  const name = readdirSync(dirname(path)).find((name) => /^replica-1\.(state|memory)$/.test(name));
  const stream = join(dirname(path), name);
  const { mtimeMs } = statSync(stream);
  writeFileSync(stream, 'junk', { flag: 'r+' });
  utimesSync(stream, 0, (Math.floor(mtimeMs) + 0.5) / 1000);

  expect(await up(own, FLAGS)).toBe('cold');
  await expectOwnKeys(own);
  expect(readFileSync(own.files.console(1), 'utf8').match(/testbed: booted/g)).toHaveLength(1);
  expect(await own.bed.reset()).toBe('snapshot');
  expect(await cachedClusters()).toMatchObject([
    { description: expect.stringContaining('failed to start'), usedBy: [] },
  ]);
  expect(await pruneImages()).toHaveLength(1);
});

test('what is written to the disks after a first start that was cut short is kept', async () => {
  await ownCache();
  const own = ownBed();
  await killUp(own, /Waiting for idle to be healthy/, false);
  await own.bed.stop();
  const disk = own.files.disks(1).at(-1);
  await execa('qemu-img', ['snapshot', '-c', 'mine', disk]);
  expect(await up(own, FLAGS)).toBe('cold');
  await expectOwnKeys(own);
  await own.bed.stop();
  expect((await execa('qemu-img', ['snapshot', '-l', disk])).stdout).toContain('mine');
});

test('aarch64 guests start from the cache, and have the time after a reset', async () => {
  const own = ownBed();
  const flags = [...FLAGS, '--arch', 'aarch64'];
  await up(own, flags);
  await own.bed.destroy();
  expect(await up(own, flags)).toBe('warm');
  await expectOwnKeys(own);
  await own.bed.fault.clock(1, '+1h');
  expect(await own.bed.reset()).toBe('snapshot');
  const before = Math.floor(Date.now() / 1000);
  const seconds = Number(await asRoot(own.bed.guest(1), 'date +%s'));
  expect(seconds).toBeGreaterThanOrEqual(before - 2);
  expect(seconds).toBeLessThanOrEqual(Date.now() / 1000 + 2);
});
