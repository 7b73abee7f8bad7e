import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { isAlive } from '../../src/util/processes.js';
import { cli } from '../support/cli.js';
import { schemaErrors, WHY_NO_SCHEMAS } from '../support/kubernetes-schemas.js';
import { ADDRESSES, NAMES, standInLane } from '../support/stand-in-lane.js';

test('mistakes on this host are reported before kubectl is called', async () => {
  const { folder, cluster, failure } = await standInLane();
  const missing = join(folder, 'missing');
  expect(await failure({ workspace: missing })).toMatch(/^state: .* no key .*kubevirt manifests a/);
  expect(await failure({ localClusterBin: missing })).toMatch(/^input: .* --local-cluster-bin/);
  expect(await failure({ kubeconfig: missing })).toMatch(/^input: .* --kubeconfig/);
  expect(await failure({ set: { maxResource: 5 } })).toMatch(/^input: .*maxResources/);
  expect(await failure({ helperImage: 'a\nb: c' })).toMatch(/^input: --helper-image/);
  expect(await failure({ timeout: 'soon' })).toMatch(/^input: .*--timeout/);
  vi.stubEnv('PATH', missing);
  expect(await failure()).toMatch(/^prerequisite: kubectl is not on PATH/);
  expect(cluster.calls()).toEqual([]);
  expect(existsSync(missing)).toBe(false);
});

const vm = (cluster) => cluster.find('VirtualMachine', NAMES[2]);
const instance = (cluster) => cluster.find('VirtualMachineInstance', NAMES[2]);

test.for([
  ['a missing VM', (it) => (vm(it).metadata.name = 'other'), /^state: .* gate has no .*replica-2/],
  ['a stopped VM', (it) => (vm(it).spec.runStrategy = 'Halted'), /^state: .*-2 has been stopped/],
  [
    'a VM with another key',
    (it) => (vm(it).spec.template.spec.volumes[1].cloudInitNoCloud.userData = '#cloud-config'),
    /^state: .*replica-2 was made for another key/,
  ],
  [
    'a VM that no node takes',
    (it) => {
      instance(it).status = { phase: 'Scheduling' };
      const conditions = [{ type: 'PodScheduled', message: '0/2 nodes are available' }];
      vm(it).status = { printableStatus: 'ErrorUnschedulable', conditions };
    },
    /^timeout: .*\n.*replica-2 is ErrorUnschedulable, with no address: 0\/2 nodes/,
  ],
  [
    'the address of a VM that is shutting down',
    (it) => (instance(it).metadata.deletionTimestamp = '2026-01-01T00:00:00Z'),
    /^timeout: .*\n.*replica-2 .* no address/,
  ],
  ['a link-local address', (it) => it.run(NAMES[2], 'fe80::1'), /^timeout: .*\n.*no address/],
  ['IPv6', (it) => it.run(NAMES[2], 'fd00::7'), /^state: .*fd00::7, and none for IPv4/],
  [
    'a shared address',
    (it) => it.run(NAMES[2], 'fd00::7', ADDRESSES[0]),
    /^state: .*control and .*replica-2 both have the address 10.244.0.5/,
  ],
  [
    'a server that refuses',
    (it) => (it.state.failures = { get: 'Error from server (Forbidden)' }),
    /^host: kubectl failed:\n.*Forbidden.* -n gate get /,
  ],
  [
    'no right to exec',
    (it) => (it.state.failures = { exec: 'pods/exec is forbidden' }),
    /^host: .*\npods\/exec is forbidden You need the right/,
  ],
  [
    'an image that cannot be pulled',
    (it) => {
      const containerStatuses = [{ state: { waiting: { reason: 'ErrImagePull' } } }];
      it.state.podStatus = { phase: 'Pending', containerStatuses };
    },
    /^timeout: The helper pod allocdb-a-helper is ErrImagePull .*--helper-image/,
  ],
  [
    'a helper that exits',
    (it) => (it.state.podStatus = { phase: 'Failed' }),
    /^state: .*has ended/,
  ],
])('%s is reported, and no layout is written', async ([, change, error]) => {
  const { cluster, workspace, failure } = await standInLane();
  change(cluster);
  cluster.save();
  expect(await failure({ timeout: 0 })).toMatch(error);
  expect(readdirSync(workspace)).toEqual(['kubevirt']);
});

test('guests that never answer run into the timeout, each with its reason', async () => {
  const { failure } = await standInLane();
  expect(await failure({ timeout: '1s' })).toMatch(/^timeout: [^]*(no route to 10.244|within 1s)/);
});

test.for(['get', 'exec -i'])('Ctrl-C ends a `kubectl %s` that hangs', async (call) => {
  const { cluster, workspace, binary } = await standInLane();
  cluster.save({ failures: { [call]: 'hang' } });
  const args = ['a', '--workspace', workspace, '--local-cluster-bin', binary];
  const command = cli(['kubevirt', 'bootstrap', ...args]);
  const hanging = () => cluster.calls().filter(({ args }) => args.join(' ').startsWith(call));
  await expect.poll(hanging, { timeout: 30_000 }).not.toEqual([]);
  command.kill('SIGINT');
  expect(await command).toMatchObject({ exitCode: 130, stdout: '' });
  await expect.poll(() => hanging().filter(({ pid }) => isAlive(pid))).toEqual([]);
});

test('a helper pod of another image is replaced, by one that passes the schema', async ({
  skip,
}) => {
  const { workspace, cluster, failure } = await standInLane();
  cluster.save({ failures: { exec: 'enough' } });
  for (const helperImage of ['tools:1', 'tools:2']) await failure({ helperImage });
  expect(cluster.pod().spec.containers).toEqual([{ image: 'tools:2' }]);
  expect(cluster.calls().filter(({ args }) => args[0] === 'delete')).toHaveLength(1);
  const pod = parse(readFileSync(join(workspace, 'kubevirt', 'helper-pod.yaml'), 'utf8'));
  const { name, uid } = cluster.find('VirtualMachine', NAMES[0]).metadata;
  expect(pod.metadata.ownerReferences).toMatchObject([{ name, uid }]);
  skip(WHY_NO_SCHEMAS.kubernetes !== undefined, WHY_NO_SCHEMAS.kubernetes);
  expect(schemaErrors(pod)).toEqual([]);
});
