import { mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { cli } from '../support/cli.js';
import { standInCluster } from '../support/kubernetes-stand-in.js';
import { laneGuests } from '../support/lane-guests.js';

const { ALLOCDB_BIN, CLOUD_IMAGE } = process.env;
const canRun = Boolean(ALLOCDB_BIN && CLOUD_IMAGE);
const addresses = ['10.244.3.7', '10.244.1.201', '10.244.2.9', '10.244.0.54'];
const names = ['control', 'replica-1', 'replica-2', 'replica-3'].map((it) => `allocdb-a-${it}`);
let folder, workspace, cluster, guests;
let failed = false;

async function kubevirt(...args) {
  const result = await cli(['kubevirt', ...args], { cwd: folder, env: cluster.env });
  console.log(result.stderr);
  expect(result.exitCode, result.stderr).toBe(0);
  return result.stdout;
}

async function jepsen(...args) {
  const env = { ...cluster.env, ALLOCDB_JEPSEN_FAULT_WINDOW_SECS_OVERRIDE: '1' };
  const program = resolve(dirname(ALLOCDB_BIN), 'allocdb-jepsen');
  const { stdout, durationMs } = await execa(program, args, { env });
  console.log(`${args[0]} took ${Math.round(durationMs / 1000)} s\n${stdout}`);
  return stdout;
}

async function ssh(index, line) {
  const config = join(workspace, 'kubevirt', 'ssh', 'config');
  return (await execa('ssh', ['-F', config, names[index], line], { env: cluster.env })).stdout;
}

const control = (words) => ssh(0, `sudo allocdb-qemu-control ${words}`);
const commits = async () => (await control('status')).match(/(?<=^commit_lsn=).*/gm);
const verify = async () =>
  expect(await jepsen('verify-kubevirt-surface', '--workspace', workspace)).toContain(
    'kubevirt_surface=ready',
  );

beforeAll(async () => {
  if (!canRun) return;
  folder = realpathSync(mkdtempSync(join(tmpdir(), 'testbed-lane-')));
  workspace = join(folder, '.testbed-a');
  cluster = standInCluster(join(folder, 'cluster'));
  const text = await kubevirt('manifests', 'a', '--namespace', 'gate', '--cpus', 1);
  cluster.apply(parseAllDocuments(text).map((each) => each.toJS()));
  guests = await laneGuests(cluster, folder, resolve(CLOUD_IMAGE));
  for (const [index, address] of addresses.entries()) await guests.boot(index, address);
});

beforeEach(({ skip, onTestFailed }) => {
  skip(!canRun, 'ALLOCDB_BIN and CLOUD_IMAGE are not both set');
  onTestFailed(() => void (failed = true));
});

afterAll(async () => {
  await guests?.close();
  if (failed) console.log(`The consoles and disks are kept in ${folder}`);
  else if (folder) rmSync(folder, { recursive: true });
});

test('bootstrap makes plain guests a lane that allocdb-jepsen accepts', async () => {
  const options = ['--kubeconfig', cluster.kubeconfig, '--local-cluster-bin', resolve(ALLOCDB_BIN)];
  const output = await kubevirt('bootstrap', 'a', ...options);
  expect(output).toContain(`guest=${names[2]} address=${addresses[2]}`);
  await verify();
  expect(cluster.pod()).not.toBeNull();
});

test('the layout file is the one that allocdb-jepsen would capture', async () => {
  const path = join(workspace, 'kubevirt-testbed-layout.txt');
  const ours = readFileSync(path, 'utf8');
  rmSync(path);
  await jepsen(
    ...['capture-kubevirt-layout', '--workspace', workspace, '--kubeconfig', cluster.kubeconfig],
    ...['--namespace', 'gate', '--helper-pod', 'allocdb-a-helper'],
    ...['--ssh-private-key', join(workspace, 'kubevirt', 'ssh', 'id_ed25519')],
    ...names.flatMap((name) => [`--${name.replace('allocdb-a-', '')}-vm`, name]),
  );
  expect(readFileSync(path, 'utf8')).toBe(ours);
});

test('a run with isolation, crashes, exports and imports passes the release gate', async () => {
  const output = join(folder, 'artifacts');
  const run = ['--run-id', 'failover_read_fences-mixed-failover', '--output-root', output];
  expect(await jepsen('run-kubevirt', '--workspace', workspace, ...run)).toContain(
    'release_gate=passed',
  );
  const files = readdirSync(output, { recursive: true });
  const logs = join(
    output,
    files.find((name) => name.endsWith('-logs.tar.gz')),
  );
  expect((await execa('tar', ['-tf', logs])).stdout).toContain('replica-3/replica-3.log');
});

test('a second bootstrap repairs a changed address, and keeps the data', async () => {
  const before = await commits();
  expect(Math.min(...before)).toBeGreaterThan(0);
  await control('isolate 1');
  await guests.cutPower(2);
  await guests.boot(2, '10.244.2.77');
  expect(await kubevirt('bootstrap', 'a')).toContain(`guest=${names[2]} address=10.244.2.77`);
  expect(await commits()).toEqual(before);
  const layout = await ssh(3, 'cat /var/lib/allocdb/cluster-layout.txt');
  expect(layout).toContain('replica.2.protocol_addr=10.244.2.77:19000');
  expect(await ssh(1, 'cat /var/lib/allocdb/cluster-faults.txt')).not.toContain('isolated');
  await verify();
});

test('a replica that reboots in its pod starts AllocDB by itself', async () => {
  const before = await commits();
  const bootId = () => ssh(3, 'cat /proc/sys/kernel/random/boot_id');
  const first = await bootId();
  await control('reboot 3');
  const patiently = { timeout: 15 * 60_000, interval: 5000 };
  await expect.poll(bootId, patiently).not.toBe(first);
  await expect.poll(commits, patiently).toEqual(before);
});

test('--clean gives empty replicas, with the parameters of --set', async () => {
  await kubevirt('bootstrap', 'a', '--clean', '--set', 'maxResources=2048');
  const status = await control('status');
  expect(status.match(/(?<=^commit_lsn=).*/gm)).toEqual(['none', 'none', 'none']);
  expect(status.match(/(?<=^role=).*/gm)).toEqual(['primary', 'backup', 'backup']);
  const files = await ssh(1, 'cat /var/lib/allocdb/cluster-*');
  expect(files).toContain('core.max_resources=2048');
  expect(files).not.toMatch(/crash|isolate/);
  await verify();
});
