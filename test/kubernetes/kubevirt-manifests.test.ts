import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { kubevirtManifests } from '../../src/index.js';
import { formatManifests } from '../../src/kubernetes/manifests.js';
import { cli } from '../support/cli.js';
import { schemaErrors, WHY_NO_SCHEMAS } from '../support/kubernetes-schemas.js';
import { standInCluster } from '../support/kubernetes-stand-in.js';
import { scratchFolder } from '../support/scratch.js';

const LONGEST = 'x'.repeat(32);
const EVERY_OPTION = {
  lane: LONGEST,
  namespace: 'gate',
  storageClass: 'fast.local',
  baseImageUrl: 'docker://images.test/ubuntu:24.04',
  arch: 'aarch64',
  cpus: 4,
  memory: '2G',
  diskSize: '500M',
};

const asKubectlReads = (text) => parseAllDocuments(text, { version: '1.1' }).map((it) => it.toJS());
const manifests = async (options = {}) =>
  asKubectlReads(
    formatManifests(await kubevirtManifests({ lane: 'a', workspace: scratchFolder(), ...options })),
  );
const seedOf = (vm) =>
  vm.spec.template.spec.volumes.find((it) => it.cloudInitNoCloud).cloudInitNoCloud;

/** The rules of KubeVirt's admission webhooks that bear on these manifests. No schema has them. */
function webhookErrors({ metadata, spec }) {
  const { domain, volumes, networks, hostname, architecture } = spec.template.spec;
  const { disks, interfaces } = domain.devices;
  const names = (list) => list.map(({ name }) => name).sort();
  const same = (a, b) => new Set(a).size === a.length && a.join() === b.join();
  const claims = spec.dataVolumeTemplates;
  const { userData, networkData } = seedOf({ spec });
  const rules = {
    runStrategy: ['Always', 'Halted', 'Manual', 'RerunOnFailure', 'Once'].includes(
      spec.runStrategy,
    ),
    running: spec.running === undefined,
    architecture: ['amd64', 'arm64'].includes(architecture),
    eviction: /^(None|External|LiveMigrate(IfPossible)?)$/.test(
      spec.template.spec.evictionStrategy,
    ),
    bus: disks.every(({ disk }) => ['virtio', 'sata', 'scsi', 'usb'].includes(disk.bus)),
    serial: disks.every(({ serial = 'x' }) => /^[\w.+-]{1,256}$/.test(serial)),
    disks: same(names(disks), names(volumes)),
    interfaces: same(names(interfaces), names(networks)),
    claims: same(
      names(claims.map((each) => each.metadata)),
      names(volumes.flatMap(({ dataVolume }) => dataVolume ?? [])),
    ),
    sources: claims.every(({ spec }) => Object.keys(spec.source).length === 1 && spec.storage),
    memory: domain.memory?.guest !== undefined,
    secureBoot: domain.firmware.bootloader.efi.secureBoot === false,
    userData: Buffer.byteLength(userData) <= 2048,
    networkData: Buffer.byteLength(networkData) <= 2048,
    names: [metadata.name, hostname, ...claims.map((each) => each.metadata.name)].every((name) =>
      /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(name),
    ),
  };
  return Object.keys(rules).filter((rule) => !rules[rule]);
}

test('the command prints four VMs, the same each time, and never calls kubectl', async () => {
  const cwd = scratchFolder();
  const cluster = standInCluster(join(cwd, 'cluster'));
  const print = (...args) =>
    cli(['kubevirt', 'manifests', 'a', ...args], { cwd, env: cluster.env });
  const first = await print('--namespace', 'gate');
  const key = join(cwd, '.testbed-a', 'kubevirt', 'ssh', 'id_ed25519');
  expect(first.stderr).toContain(key);
  expect(statSync(key).mode & 0o777).toBe(0o600);
  expect(await print()).toMatchObject({ exitCode: 0, stdout: first.stdout, stderr: '' });
  expect(cluster.calls()).toEqual([]);

  const vms = asKubectlReads(first.stdout);
  expect(vms.map(({ kind, metadata }) => `${kind} ${metadata.namespace}/${metadata.name}`)).toEqual(
    ['control', 'replica-1', 'replica-2', 'replica-3'].map(
      (name) => `VirtualMachine gate/allocdb-a-${name}`,
    ),
  );
  expect(first.stdout).not.toContain('PRIVATE');
  for (const vm of vms) {
    const { userData } = seedOf(vm);
    expect(userData).toMatch(/^#cloud-config\n/);
    const [authorized] = parse(userData).users[0].ssh_authorized_keys;
    expect(readFileSync(`${key}.pub`, 'utf8')).toBe(`${authorized} allocdb-a\n`);
  }
});

test('the manifests pass the real schemas', async ({ skip }) => {
  skip(WHY_NO_SCHEMAS.kubevirt !== undefined, WHY_NO_SCHEMAS.kubevirt);
  const all = [...(await manifests()), ...(await manifests(EVERY_OPTION))];
  expect(all.map(schemaErrors)).toEqual(Array(8).fill([]));
  all[1].spec.dataVolumeTemplates[1].spec.source = { empty: {} };
  expect(schemaErrors(all[1]).join()).toContain('unknown field empty');
});

test('the manifests keep the rules that only the webhooks check', async () => {
  const all = [...(await manifests()), ...(await manifests(EVERY_OPTION))];
  expect(all.map(webhookErrors)).toEqual(Array(8).fill([]));
  const [, wrong] = all;
  wrong.spec.runStrategy = 'always';
  wrong.spec.template.spec.domain.devices.disks.push({ name: 'more', disk: { bus: 'ide' } });
  seedOf(wrong).userData += '#'.repeat(2048);
  expect(webhookErrors(wrong)).toEqual(['runStrategy', 'bus', 'disks', 'userData']);
});

test('every disk is durable, and the options reach every VM', async () => {
  const vms = await manifests(EVERY_OPTION);
  for (const [id, { spec }] of vms.entries()) {
    const { volumes, domain, architecture } = spec.template.spec;
    expect(volumes.filter((each) => !each.dataVolume).map(({ name }) => name)).toEqual(['seed']);
    expect({ architecture, ...domain }).toMatchObject({
      architecture: 'arm64',
      cpu: { cores: 4 },
      memory: { guest: '2048Mi' },
      devices: { interfaces: [{ bridge: {} }] },
    });
    const claims = spec.dataVolumeTemplates.map(({ spec: { source, storage } }) => [
      source,
      storage.storageClassName,
      storage.resources.requests.storage,
    ]);
    expect(claims).toEqual([
      [{ registry: { url: EVERY_OPTION.baseImageUrl } }, 'fast.local', '10Gi'],
      ...(id === 0 ? [] : [[{ blank: {} }, 'fast.local', '500Mi']]),
    ]);
  }
});

test('a replica avoids the nodes of the replicas of its own lane, and no others', async () => {
  const vms = [...(await manifests()), ...(await manifests({ lane: 'b' }))];
  const avoided = ({ spec }) =>
    (
      spec.template.spec.affinity?.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution ??
      []
    )
      .filter(({ topologyKey }) => topologyKey === 'kubernetes.io/hostname')
      .flatMap(({ labelSelector }) =>
        [...vms.keys()].filter((index) =>
          Object.entries(labelSelector.matchLabels).every(
            ([key, value]) => vms[index].spec.template.metadata.labels[key] === value,
          ),
        ),
      )
      .join('');
  expect(vms.map(avoided)).toEqual(['', '123', '123', '123', '', '567', '567', '567']);
});

test.for(['no', '1e3', '0o17', '007', 'null'])('the name %s stays text', async (name) => {
  const baseImageUrl = `https://images.test/{{name}}'"#&*[a]:,$x\\`;
  const options = { lane: name, namespace: name, storageClass: name, baseImageUrl };
  const [{ metadata, spec }] = await manifests(options);
  expect(metadata).toMatchObject({
    namespace: name,
    labels: { 'app.kubernetes.io/instance': name },
  });
  expect(spec.dataVolumeTemplates[0].spec).toMatchObject({
    source: { http: { url: baseImageUrl } },
    storage: { storageClassName: name },
  });
});

test.for([
  [{ lane: 'Lane_A' }, "A lane's name"],
  [{ lane: `${LONGEST}x` }, "A lane's name"],
  [{ lane: '../a' }, "A lane's name"],
  [{ lane: undefined }, "A lane's name"],
  [{ namespace: 'a\nkind: Pod' }, '--namespace'],
  [{ storageClass: '' }, '--storage-class'],
  [{ baseImageUrl: './noble.img' }, '--base-image-url'],
  [{ baseImageUrl: 'https://a/b\n' }, '--base-image-url'],
  [{ arch: 'amd64' }, '--arch'],
  [{ cpus: 0 }, '--cpus'],
  [{ memory: '256M' }, '--memory'],
  [{ diskSize: 'big' }, '--disk-size'],
])('%j is refused, and nothing is made', async ([options, named]) => {
  const workspace = join(scratchFolder(), 'lane');
  await expect(manifests({ workspace, ...options })).rejects.toMatchObject({
    code: 'input',
    message: expect.stringContaining(named),
  });
  expect(existsSync(workspace)).toBe(false);
});

test("another lane's workspace is refused, and so is a key too long for the user data", async () => {
  const workspace = scratchFolder();
  await manifests({ workspace });
  await expect(manifests({ workspace, lane: 'b' })).rejects.toThrow('workspace of the lane a');
  writeFileSync(join(workspace, 'kubevirt/ssh/id_ed25519.pub'), `ssh-rsa ${'A'.repeat(2048)}\n`);
  await expect(manifests({ workspace })).rejects.toThrow('2048 bytes');
});
