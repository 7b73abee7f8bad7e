import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { Testbed } from '../../src/index.js';
import { asRoot, eventually } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

const workspace = mkdtempSync(join(tmpdir(), 'testbed-state-'));
const bed = Testbed.open({ workspace });
const one = bed.guest(1);
const DATA = '/var/lib/obstinate/replica-1';
const listed = async () => (await bed.fault.list()).map(({ description }) => description);
const service = async () => (await bed.status()).guests[1].service;
const isIsolated = async () => (await asRoot(one, 'ls /tmp')).includes('isolated');

beforeAll(async () => {
  const profile = packageFile('test', 'support', 'obstinate.yaml');
  await Testbed.up({ workspace, profile, replicas: 1, sshPort: 'auto' });
});
beforeEach(() => bed.reset().then(() => undefined));
afterAll(async () => {
  await bed.destroy();
  rmSync(workspace, { recursive: true, force: true });
});

test.each([
  ['reset', (signal) => bed.reset({ signal })],
  ['power cut', (signal) => bed.fault.powerOff(1, { signal })],
])('a %s that is cancelled behind a slow fault wipes no later write', async (_, command) => {
  await asRoot(one, 'touch /tmp/hold');
  const slow = bed.fault.isolate(1);
  await eventually(isIsolated).toBe(true);
  const caller = new AbortController();
  const queued = command(caller.signal).catch((error) => error.code);
  // By the time that these have gone to the guest and back, the request has reached the supervisor.
  for (let trip = 0; trip < 3; trip++) await isIsolated();
  caller.abort();
  expect(await queued).toBe('aborted');
  await asRoot(one, `echo acknowledged > ${DATA}/mark; rm /tmp/hold`);
  await slow;
  // This waits its turn behind whatever is still queued.
  await bed.fault.heal();
  expect(await asRoot(one, `cat ${DATA}/mark`)).toBe('acknowledged');
});

test('a restore that is cancelled leaves the launch plan of the guests that still run', async () => {
  const plan = () => readFileSync(join(workspace, 'qemu', 'run', 'launch.json'), 'utf8');
  const record = join(workspace, 'qemu', 'snapshots', 'initial', 'snapshot.json');
  const before = plan();
  const saved = readFileSync(record, 'utf8');
  writeFileSync(record, saved.replace(/"scripts": "\w+"/, '"scripts": "older"'));
  const caller = new AbortController();
  const cancel = ({ step }) => step?.startsWith('Restoring') && caller.abort();
  bed.on('progress', cancel);
  await expect(bed.reset({ signal: caller.signal })).rejects.toThrow('Interrupted');
  bed.off('progress', cancel);
  writeFileSync(record, saved);
  expect(plan()).toBe(before);
});

test('start lets a restore whose caller has gone finish, memory and all', async () => {
  const caller = new AbortController();
  const reset = bed.reset({ signal: caller.signal }).catch((error) => error.code);
  const mark = join(workspace, 'qemu', 'images', 'rewinding');
  await expect.poll(() => existsSync(mark), { interval: 1, timeout: 60_000 }).toBe(true);
  caller.abort();
  expect(await reset).toBe('aborted');
  await bed.start();
  expect((await bed.timeline()).at(-1)).toMatchObject({ action: 'restore' });
});

test('a paused service is paused again after a disk-error, and runs once it is resumed', async () => {
  await bed.fault.pause(1, { process: true });
  await bed.fault.diskError(1, { for: '200ms' });
  await eventually(listed).toEqual(['pause 1 --process']);
  expect(await service()).toBe('paused');
  await bed.fault.resume(1);
  expect([await service(), await listed()]).toEqual(['healthy', []]);
});

test('a fault that fails half way, and cannot be undone, is listed until it has been', async () => {
  await asRoot(one, 'touch /tmp/fail');
  await expect(bed.fault.isolate(1)).rejects.toThrow('did not take effect');
  expect(await isIsolated()).toBe(true);
  expect(await bed.fault.list()).toMatchObject([{ description: 'isolate 1', state: 'healing' }]);
  await asRoot(one, 'rm /tmp/fail');
  await eventually(listed).toEqual([]);
  expect(await isIsolated()).toBe(false);
});

test('--debug logs the calls of the command and of the supervisor, and no key', async () => {
  const tb = cliFor(workspace);
  const { stderr: fault } = await tb(['fault', 'crash', 1, '--debug']);
  const { stderr: reset } = await tb(['reset'], { env: { ALLOCDB_TESTBED_DEBUG: '1' } });
  expect(fault).toMatch(/^\d{4}-\S+Z debug\[\d+\] agent: done in [\d.]+ ms: replica-1 crash$/m);
  for (const call of ['qmp: done.* cont', 'tool: done.* qemu-img snapshot'])
    expect(reset).toMatch(new RegExp(call));
  const key = readFileSync(join(workspace, 'qemu', 'ssh', 'id_ed25519'), 'utf8');
  const { stderr: echo } = await tb(['ssh', 1, '--debug', '--', 'true', key]);
  expect(echo).toMatch(/ssh: done/);
  for (const line of key.trim().split('\n').slice(1, -1)) expect(echo).not.toContain(line);
});

test('after a reset by boot and a restore, a timer heals its own fault alone', async () => {
  await bed.snapshot.delete('initial');
  const { id } = await bed.fault.isolate(1);
  await bed.snapshot.save('isolated');
  expect(await bed.reset({ snapshot: false })).toBe('boot');
  await bed.snapshot.restore('isolated');
  // Enough of them to reach its id, were the ids to start again from 1.
  for (let count = 0; count < id; count++) await bed.fault.delay(1, '1ms', { for: '100ms' });
  await eventually(listed).not.toContain('delay 1 1ms');
  await bed.snapshot.delete('isolated');
  expect([await listed(), await isIsolated()]).toEqual([['isolate 1'], true]);
});
