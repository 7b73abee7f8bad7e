import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { kubernetesJob } from '../../src/index.js';
import { planTestbed } from '../../src/kubernetes/job/plan.js';
import { formatManifests } from '../../src/kubernetes/manifests.js';
import { hashPath } from '../../src/machines/profiles/host-folder.js';
import { serviceDigest } from '../../src/machines/seed/build.js';
import { bareHost, put, recordingContext, refusal } from '../support/bare-host.js';
import { cli } from '../support/cli.js';
import { schemaErrors, WHY_NO_SCHEMAS } from '../support/kubernetes-schemas.js';
import { byKind, containerOf, isRetried, mountsOf, podOf } from '../support/pods.js';
import { scratchFolder } from '../support/scratch.js';

const USUAL = {
  image: 'testbed:1',
  shards: 4,
  seeds: '1-40',
  profile: 'etcd',
  workload: 'register',
};
const PROFILE = 'version: 1\nname: kv\nprotocol: etcd\nclientPort: 1\nstart: kv\nhealth: kv\n';
const CLIENT = 'export const read = () => null;\nexport const write = () => {};\n';

const print = async (options) =>
  byKind(formatManifests(await kubernetesJob({ ...USUAL, ...options })));
const planOf = ({ ConfigMap }) => JSON.parse(ConfigMap.data['plan.json']);
const folderOf = ({ Job }) => containerOf(Job).args.find((arg) => arg.startsWith('--results='));

/** A current folder with these files. */
function project(files = {}) {
  const before = process.cwd();
  const folder = join(scratchFolder(), 'project');
  mkdirSync(folder);
  for (const [path, content] of Object.entries(files)) put(join(folder, path), content);
  process.chdir(folder);
  onTestFinished(() => process.chdir(before));
  return folder;
}

/** Goes to a copy of what a pod has in its working folder. */
function enterProject(objects) {
  const folder = scratchFolder();
  for (const { source, target } of mountsOf(objects, objects.Job, folder))
    cpSync(source, join(folder, 'root', target), { recursive: true });
  process.chdir(join(folder, 'root', containerOf(objects.Job).workingDir));
}

describe('the manifests', () => {
  test('pass the schemas of Kubernetes', async ({ skip }) => {
    skip(WHY_NO_SCHEMAS.kubernetes !== undefined, WHY_NO_SCHEMAS.kubernetes);
    project({ 'a.txt': 'a', 'b.bin': Buffer.from([0, 255]) });
    const most = { files: ['.'], kvm: true, kvmGroup: 36, imagePullSecret: 'a', storageClass: 'b' };
    for (const options of [{}, most, { claim: 'mine' }]) {
      const objects = Object.values(await print(options));
      expect(objects).toHaveLength(options.claim ? 3 : 4);
      expect(objects.flatMap(schemaErrors)).toEqual([]);
    }
  });

  test('are an Indexed Job of unprivileged pods, and a reader of the same results', async () => {
    const objects = await print({ name: 'night', parallelism: 2, arch: 'aarch64' });
    const { Job, Deployment, PersistentVolumeClaim } = objects;
    expect(Job.spec).toMatchObject({ completionMode: 'Indexed', completions: 4, parallelism: 2 });
    const containerfile = readFileSync(packageFile('Containerfile'), 'utf8');
    for (const owner of [Job, Deployment]) {
      const { securityContext, nodeSelector, volumes } = podOf(owner);
      expect(containerfile).toContain(
        `USER ${securityContext.runAsUser}:${securityContext.runAsGroup}\n`,
      );
      expect(containerOf(owner).securityContext).toEqual({
        allowPrivilegeEscalation: false,
        readOnlyRootFilesystem: true,
        capabilities: { drop: ['ALL'] },
      });
      expect(nodeSelector['kubernetes.io/arch']).toBe('arm64');
      expect(volumes[0].persistentVolumeClaim.claimName).toBe(PersistentVolumeClaim.metadata.name);
    }
    expect(containerfile).toContain(`WORKDIR ${containerOf(Job).workingDir}\n`);
    expect(folderOf(objects)).toBe(`--results=${containerOf(Deployment).env[0].value}`);
    expect(Deployment.metadata.name).toBe('night-results');
  });

  test('retry a pod that is lost, and none that gave a verdict', async () => {
    const { Job } = await print();
    const retried = (conditions) =>
      [0, 1, 2, 64, 66, 69, 71, 130, 137, 143].filter((code) => isRetried(Job, code, conditions));
    expect(retried()).toEqual([66, 71, 130, 137, 143]);
    expect(retried(['DisruptionTarget'])).toEqual(retried());
  });

  test.each([
    [{}, '4', '3200Mi', '4096Mi'],
    [{ jobs: 2 }, '8', '6144Mi', '6144Mi'],
    [{ replicas: 5, memory: '512M', cpus: 2 }, '11', '5632Mi', '8192Mi'],
    [{ kvm: true, memoryLimit: '256M' }, '7', '1920Mi', '4096Mi'],
  ])('size a pod for %o', async (options, cpu, memory, scratch) => {
    expect(containerOf((await print({ ...options, vary: false })).Job).resources).toEqual({
      requests: { cpu, memory, 'ephemeral-storage': scratch },
      limits: { memory, ...(options.kvm && { 'devices.kubevirt.io/kvm': '1' }) },
    });
  });

  test('ask a device plugin for KVM, and then insist on it', async () => {
    const { Job } = await print({ kvm: 'example.org/kvm', kvmGroup: 36 });
    expect(containerOf(Job).resources.limits['example.org/kvm']).toBe('1');
    expect(containerOf(Job).env).toContainEqual({ name: 'QEMU_ACCEL', value: 'kvm' });
    expect(podOf(Job).securityContext.supplementalGroups).toEqual([36]);
  });

  test("keep a hunt's folder for a larger budget, and for no other hunt", async () => {
    project({ 'a.txt': 'a' });
    const base = { files: ['a.txt'], set: { preVote: 'false', snapshotCount: '9' } };
    const first = await print(base);
    const more = { budget: '2h', jobs: 2, keepGoing: true, shrink: false, parallelism: 1 };
    const longer = await print({ ...base, ...more, set: { snapshotCount: '9', preVote: 'false' } });
    expect(folderOf(longer)).toBe(folderOf(first));
    expect(longer.ConfigMap.metadata.name).not.toBe(first.ConfigMap.metadata.name);
    for (const change of [{ seeds: '1-41' }, { shards: 5 }, { image: 'testbed:2' }, { set: {} }])
      expect(folderOf(await print({ ...base, ...change }))).not.toBe(folderOf(first));
    put('a.txt', 'b');
    expect(folderOf(await print(base))).not.toBe(folderOf(first));
  });
});

test("the command prints users' text as text, and calls no kubectl", async () => {
  const text = '$(HOME) $$ {{name}} "a": \'b\' #\u202e\x1b\x85\n---\nkind: Secret\n';
  const name = "$(HOME) {{name}} 'a' #.mjs";
  const cwd = project({ [name]: CLIENT, 'notes/no': text, 'notes/.key': 'secret' });
  const kubectl = bareHost().standIn('kubectl');
  const args = [
    'kubernetes',
    'job',
    '--image',
    'testbed:1',
    '--shards',
    2,
    '--seeds',
    '1-4',
    '--name',
    'no',
    '--profile',
    'etcd',
    '--set',
    'flags=--name $(HOME)',
    '--workload',
    'register',
    '--client',
    name,
    '--client-arg',
    text,
    '--option',
    'keys=2',
    '--file',
    'notes',
  ];
  const [yaml, json] = await Promise.all([cli(args, { cwd }), cli([...args, '--json'], { cwd })]);
  expect(yaml).toMatchObject({ exitCode: 0, stderr: '' });
  const objects = byKind(yaml.stdout);
  expect(Object.values(objects)).toEqual(JSON.parse(json.stdout).items);
  expect(planOf(objects)).toMatchObject({
    testbed: { set: { flags: '--name $(HOME)' } },
    hunt: { client: `./${name}`, clientArg: [text], options: { keys: '2' } },
  });
  const { command, args: words, env } = containerOf(objects.Job);
  expect(JSON.stringify([command, words, env])).not.toContain('$');
  expect([yaml.stdout.includes(cwd), kubectl()]).toEqual([false, []]);
  enterProject(objects);
  expect([readdirSync('notes'), readFileSync('notes/no', 'utf8')]).toEqual([['no'], text]);
});

describe("a user's files", () => {
  test('make the same service in a pod', async () => {
    const files = [
      'binaries: { kv: ../bin/kv, tool: /replaced/by/a/flag }',
      'files:',
      '  - { to: /etc/a, template: a.mustache }',
      '  - { to: /etc/b, from: ../shared/b }',
      "  - { to: /etc/c, from: '{{binary}}' }",
    ];
    project({
      'conf/kv.yaml': Buffer.from(`\ufeff${PROFILE}${files.join('\r\n')}`, 'utf16le'),
      'conf/a.mustache': '\ufeff{{id}}\r\n',
      'shared/b': Buffer.from([0xff, 0, 0xe9]),
      'bin/kv': '#!/bin/sh\n',
      'bin/tool': '',
      'bin/c': ' c',
      unrelated: '',
    });
    const testbed = {
      profile: 'conf/kv.yaml',
      binaries: { tool: 'bin/tool' },
      localClusterBin: 'bin/c',
    };
    const digestOf = async (settings) => serviceDigest((await planTestbed(settings)).service);
    const objects = await print(testbed);
    const here = await digestOf(testbed);
    enterProject(objects);
    expect(await digestOf(planOf(objects).testbed)).toBe(here);
    expect(readdirSync('.')).toEqual(['bin', 'conf', 'shared']);
  });

  test('include what modules import, and what says that they are modules', async () => {
    project({
      'package.json': '{ "type": "module" }',
      'client.js': `import './lib/a.mjs'; // import 'not-installed'; import './gone.js'\n${CLIENT}`,
      'lib/a.mjs':
        "import 'node:fs'; import '../client.js'; import b from './b.cjs'; new URL('a b.proto', import.meta.url);",
      'lib/b.cjs': "require('./c')",
      'lib/c.json': '1',
      'lib/a b.proto': '',
      'lib/d.js': '',
    });
    expect(Object.keys(planOf(await print({ client: 'client.js' })).files)).toEqual([
      'client.js',
      'lib/a b.proto',
      'lib/a.mjs',
      'lib/b.cjs',
      'lib/c.json',
      'package.json',
    ]);
  });

  test("include a workload's module", async () => {
    project({
      'mine.mjs':
        "import name from './name.mjs'; export default { name, check: 'set', start: () => () => ({}) };",
      'name.mjs': "export default 'mine';",
    });
    expect(planOf(await print({ workload: 'mine.mjs' }))).toMatchObject({
      hunt: { workload: './mine.mjs' },
      files: { 'mine.mjs': expect.any(String), 'name.mjs': expect.any(String) },
    });
  });

  test("keep a folder's programs and hidden files, and need the image for its links", async () => {
    const profile = `${PROFILE}files: [{ from: app, to: /opt/app }]\n`;
    const folder = project({ 'kv.yaml': profile, 'app/.env': 'a', 'app/lib/b c': 'b' });
    put('app/run', '#!/bin/sh\n', 0o755);
    const digestOf = async (testbed) => serviceDigest((await planTestbed(testbed)).service);
    const objects = await print({ profile: 'kv.yaml' });
    const digest = await digestOf({ profile: 'kv.yaml' });
    enterProject(objects);
    expect(await digestOf(planOf(objects).testbed)).toBe(digest);
    expect(planOf(objects).files.app).toBe(await hashPath('app'));

    process.chdir(folder);
    symlinkSync('run', 'app/link');
    await expect(print({ profile: 'kv.yaml' })).rejects.toThrow(
      refusal('input', 'cannot hold app/link', '--in-image app'),
    );
    const { files } = planOf(await print({ profile: 'kv.yaml', inImage: ['app'] }));
    expect(files).toEqual({ app: await hashPath('app'), 'kv.yaml': expect.any(String) });
  });

  test('include a second build, which the testbed gets with the fixed values', async () => {
    const more = 'binaries: { kv: kv }\nparameters: { n: { default: 9, vary: [1, 2] } }\n';
    project({ 'kv.yaml': PROFILE + more, kv: 'old', next: 'new' });
    const flags = ['--image', 'a', '--shards', 1, '--seeds', '1-9', '--workload', 'register'];
    const variant = ['--profile', 'kv.yaml', '--set', 'n=3', '--upgrade-to', 'kv=next'];
    const { stdout } = await cli(['kubernetes', 'job', ...flags, ...variant]);
    const { testbed, hunt, files } = planOf(byKind(stdout));
    expect(testbed).toMatchObject({ set: { n: '3' }, upgradeTo: { kv: './next' } });
    expect(hunt).toEqual({ workload: 'register', seeds: '1-9', shrink: true });
    expect(Object.keys(files)).toContain('next');

    const varied = await print({ profile: 'kv.yaml' });
    const unvaried = await print({ profile: 'kv.yaml', vary: false });
    const scratchOf = ({ Job }) =>
      parseInt(containerOf(Job).resources.requests['ephemeral-storage']);
    expect(planOf(unvaried).hunt.vary).toBe(false);
    expect(scratchOf(varied)).toBeGreaterThan(scratchOf(unvaried));
  });

  test('must be in the image if they are large, or npm packages', async () => {
    project({
      'target/release/allocdb-local-cluster': Buffer.alloc(3 * 2 ** 20, 'a'),
      'client.mjs': `import 'dep';\n${CLIENT}`,
      'node_modules/dep/index.js': '',
      'a.txt': '<'.repeat(30_000),
      'b.txt': 'b'.repeat(30_000),
    });
    const allocdb = { profile: 'allocdb', workload: 'reservation' };
    const binary = 'target/release/allocdb-local-cluster';
    await expect(print(allocdb)).rejects.toThrow(
      refusal(
        'input',
        `no room for ${binary}.`,
        new RegExp(`COPY ${binary} .*--in-image ${binary}`),
      ),
    );
    const objects = await print({ ...allocdb, inImage: ['target'] });
    expect(Object.keys(objects.ConfigMap.data)).toEqual(['plan.json']);
    expect(planOf(objects).files).toEqual({ [binary]: expect.stringMatching(/^[0-9a-f]{64}$/) });

    await expect(print({ client: 'client.mjs' })).rejects.toThrow(
      refusal('input', 'npm package dep', '--in-image node_modules'),
    );
    const plan = planOf(await print({ client: 'client.mjs', inImage: ['node_modules'] }));
    expect(plan.inImage).toEqual(['node_modules']);
    await expect(print({ files: ['a.txt', 'b.txt'] })).rejects.toThrow('no room for a.txt.');
  });

  test('are refused where a pod would not find them', async () => {
    const folder = project({ a: '' });
    const outside = put(join(dirname(folder), 'outside'), '');
    symlinkSync(outside, 'link');
    const from = (path) =>
      print({ profile: put('./kv.yaml', `${PROFILE}files: [{ to: /etc/a, from: ${path} }]\n`) });
    for (const path of [join(folder, 'a'), `../../${basename(dirname(folder))}/project/a`]) {
      await expect(from(path)).rejects.toThrow(
        refusal('input', 'kv.yaml:7: files[0]: a pod', 'as a.'),
      );
    }
    await expect(from('../outside')).rejects.toThrow('outside the current folder');
    await expect(from('gone')).rejects.toThrow(refusal('input', 'gone does not exist'));
    expect(planOf(await from('link')).files).toHaveProperty('link');
  });

  test("bring a note on a profile's packages", async () => {
    project({ 'kv.yaml': `${PROFILE}packages: [redis-server]\n` });
    const context = recordingContext();
    await print({ profile: 'kv.yaml', ...context });
    expect(context.of('note')[0].message).toContain('image build ./kv.yaml');
  });

  test('quote the path of that profile for the shell', async () => {
    project({ 'my kv.yaml': `${PROFILE}packages: [redis-server]\n` });
    const context = recordingContext();
    await print({ profile: 'my kv.yaml', ...context });
    expect(context.of('note')[0].message).toContain("image build './my kv.yaml'`");
  });
});

test.each([
  [{ seeds: undefined }, 'needs a range of seeds'],
  [{ seeds: '1-3' }, 'too few for 4 shards'],
  [{ shards: 0 }, '--shards cannot be 0'],
  [{ parallelism: 0 }, '--parallelism cannot be 0'],
  [{ name: 'My Hunt' }, '--name cannot be'],
  [{ name: 'a'.repeat(41) }, '--name cannot be'],
  [{ image: '' }, '--image cannot be'],
  [{ image: 'a b' }, '--image cannot be'],
  [{ claim: 'a', storage: '1G' }, 'for a new claim'],
  [{ storage: 'lots' }, 'size for --storage'],
  [{ kvm: 'cpu' }, '--kvm cannot be'],
  [{ kvmGroup: 36 }, 'needs --kvm'],
  [{ files: 'a' }, '--file needs a path'],
  [{ inImage: ['gone'] }, 'There is no'],
  [{ timeout: 'soon' }, 'not a valid timeout'],
  [{ jobs: 0 }, 'number of jobs'],
  [{ faults: ['flood'] }, 'flood'],
  [{ set: { fsync: 'no' } }, 'fsync'],
  [{ options: { raeds: 'a' } }, 'no option "raeds"'],
  [{ workload: 'reservation' }, 'speaks allocdb'],
  [{ workload: { name: 'a' } }, 'cannot be sent to a pod'],
  [{ profile: 'allocdb' }, 'no replica binary'],
])('%o is refused before anything is printed', async (options, message) => {
  project();
  await expect(print(options)).rejects.toThrow(refusal('input', message));
});
