import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { cli } from '../support/cli.js';
import { ADDRESSES, NAMES, standInLane } from '../support/stand-in-lane.js';

test('a guest that cannot serve is refused before any is changed', async () => {
  const { failure, serveAll } = await standInLane();
  const guests = await serveAll();
  const usual = guests[3].answers.inspect;
  for (const [from, to, error] of [
    ['10.244.3.9', '10.0.2.2', /^guest: .*replica-3 has the address 10.0.2.2, .*masquerade/],
    ['data_disk=yes', '', /^guest: .*replica-3 has no data disk/],
    ['x86_64', 'aarch64', /^input: .* for x86_64, and the guests run Linux on aarch64/],
  ]) {
    guests[3].answers.inspect = usual.replace(from, to);
    expect(await failure({ clean: true })).toMatch(error);
  }
  expect(new Set(guests.flatMap(({ steps }) => steps))).toEqual(new Set(['inspect']));
});

test('each guest gets the addresses as they are once all answer', async () => {
  const { folder, workspace, cluster, bootstrap, serve } = await standInLane();
  const addresses = ADDRESSES.with(3, '10.244.3.10');
  const guests = await Promise.all(addresses.map(serve));
  const onProgress = ({ message }) =>
    message?.includes('replica-3 is not ready') && cluster.run(NAMES[3], addresses[3]);
  const ready = await bootstrap({ onProgress, set: { maxBundleSize: 4 } });
  expect(ready.guests).toEqual(NAMES.map((name, id) => ({ name, address: addresses[id] })));
  expect(readFileSync(ready.layout, 'utf8')).toContain('replica.3.addr=10.244.3.10\n');
  expect(guests[1].steps).toEqual(['inspect', 'install', 'lane-start', 'lane-health']);
  expect(cluster.calls().filter(({ namespace }) => namespace !== 'gate')).toEqual([]);

  const unpack = async (id) => {
    const cwd = join(folder, `payload-${id}`);
    mkdirSync(cwd);
    await execa('tar', ['-xzf', '-'], { cwd, input: guests[id].payload });
    return (await execa('sh', ['-c', 'cat payload/lib/* payload/files/*'], { cwd })).stdout;
  };
  const [control, replica] = await Promise.all([0, 1].map(unpack));
  for (const id of [1, 2, 3]) {
    expect(replica).toContain(`replica.${id}.control_addr=${addresses[id]}:17000`);
    expect(replica).toContain(`replica.${id}.protocol_addr=${addresses[id]}:19000`);
    expect(control).toContain(`allocdb-replica-${id} ${guests[id].hostKey}`);
  }
  expect(replica).toContain('core.max_bundle_size=4');
  expect(replica).not.toContain('PRIVATE KEY');
  expect(control).not.toContain(readFileSync(join(workspace, 'kubevirt/ssh/id_ed25519'), 'utf8'));
});

test('a --clean that is cut short must be finished, and other options are remembered', async () => {
  const { workspace, cluster, failure, serveAll } = await standInLane();
  const guests = await serveAll();
  guests[2].answers['lane-clean'] = new Error('the disk is busy');
  const options = { clean: true, helperImage: 'tools:1', set: { maxResources: 5 } };
  expect(await failure(options)).toMatch(/^guest: .*replica-2 could not erase its data:\nthe disk/);
  expect(guests.flatMap(({ steps }) => steps)).not.toContain('lane-start');
  expect(await failure()).toMatch(/^state: An earlier --clean was cut short/);

  delete guests[2].answers['lane-clean'];
  const { stdout, stderr } = await cli([
    'kubevirt',
    'bootstrap',
    'a',
    '--workspace',
    workspace,
    '--clean',
  ]);
  expect(stdout, stderr).toMatch(/^kubevirt lane ready\n[^]*-replica-3 address=10.244.3.9$/);
  expect(stderr).toContain("AllocDB's default limits");
  expect(guests[0].steps).not.toContain('lane-clean');
  expect(cluster.calls().filter(({ args }) => args[0] === 'apply')).toHaveLength(1);
  expect(readFileSync(join(workspace, 'kubevirt-testbed-layout.txt'), 'utf8')).toContain(
    `kubeconfig_path=${cluster.kubeconfig}\nnamespace=gate\nhelper_pod_name=allocdb-a-helper\nhelper_image=tools:1\n`,
  );
  cluster.save({ failures: { get: 'no server' } });
  expect(await failure()).toMatch(/no server/);
});

test('a host key may change only with its VM, and a lane needs one primary', async () => {
  const { cluster, failure, serve, serveAll } = await standInLane();
  const guests = await serveAll();
  guests[1].answers['lane-health'] = new Error('state=faulted');
  expect(await failure()).toMatch(/^guest: .*replica-1 could not run AllocDB:\nstate=faulted/);

  const other = await serve(ADDRESSES[1]);
  expect(await failure()).toMatch(/^guest: The host key .*replica-1 had.*ssh-keygen -f/);
  expect(other.steps).toEqual([]);

  cluster.find('VirtualMachine', NAMES[1]).metadata.uid = 'new';
  cluster.save();
  guests[0].answers.status = guests[0].answers.status.replace('backup', 'primary');
  const warnings = [];
  const onProgress = ({ type, message }) => type === 'warning' && warnings.push(message);
  expect(await failure({ onProgress })).toMatch(/^guest: .* primary, primary, backup, .*--clean/);
  expect(warnings).toEqual([expect.stringMatching(/^allocdb-a-replica-1 is a new VM/)]);
});
