import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa, execaSync } from 'execa';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { findTool } from '../../../src/util/tools.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { writeSeedFolder } from '../../../src/machines/seed/build.js';
import { noCloudFiles, provisioningFiles, toYaml } from '../../../src/machines/seed/nocloud.js';
import { ensureKeyPair } from '../../../src/machines/ssh/keys.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { scratchFolder } from '../../support/scratch.js';

const PYTHON = '/usr/bin/python3';
const hasPyYaml = execaSync(PYTHON, ['-c', 'import yaml'], { reject: false }).exitCode === 0;
/** An unpacked cloud-init package, or else the host's own. */
const root = process.env.CLOUD_INIT_ROOT;
const cloudInit = root ? [PYTHON, join(root, 'usr/bin/cloud-init')] : [findTool('cloud-init')];

async function seeds() {
  const workspace = new Workspace(scratchFolder());
  mkdirSync(workspace.folder('ssh'), { recursive: true });
  for (const key of [
    workspace.userKey,
    workspace.controlKey,
    workspace.hostKey(0),
    workspace.hostKey(2),
  ])
    await ensureKeyPair(key, 'test');
  const request = {
    workspace,
    image: 'cloud',
    uplink: true,
    service: await loadService({ profile: 'etcd', replicas: 3 }),
  };
  const all = {
    control: await noCloudFiles(request, 0),
    replica: await noCloudFiles(request, 2),
    provisioning: await provisioningFiles('id', ['', 'etcd-server']),
  };
  for (const [name, files] of Object.entries(all))
    await writeSeedFolder(join(workspace.root, name), files);
  return { all, paths: Object.keys(all).map((name) => join(workspace.root, name)) };
}

async function pyYaml(input) {
  const script = 'import json, sys, yaml; print(json.dumps(yaml.safe_load(sys.stdin)))';
  return JSON.parse((await execa(PYTHON, ['-c', script], { input })).stdout);
}

test('the seeds pass `cloud-init schema`', async ({ skip }) => {
  skip(cloudInit[0] === undefined, 'cloud-init is not installed, and CLOUD_INIT_ROOT is not set');
  const env = root ? { PYTHONPATH: join(root, 'usr/lib/python3/dist-packages') } : {};
  const check = (file) =>
    execa(cloudInit[0], [...cloudInit.slice(1), 'schema', '--config-file', file], {
      env,
      reject: false,
    });
  const { paths } = await seeds();
  for (const path of paths)
    expect(await check(join(path, 'user-data'))).toMatchObject({
      exitCode: 0,
      stdout: expect.stringMatching(/^Valid/),
    });
  // Without jsonschema, cloud-init passes anything.
  await writeSeedFolder(paths[0], { wrong: { content: '#cloud-config\nbootcmd: 7\n' } });
  expect((await check(join(paths[0], 'wrong'))).exitCode).toBe(1);
});

test('PyYAML, which cloud-init uses, reads every string as a string', async ({ skip }) => {
  skip(!hasPyYaml, 'PyYAML is not installed');
  const strings = [
    '52:54:00:12:34:56',
    'no',
    'off',
    '0755',
    '1e3',
    '2026-01-01',
    '~',
    '',
    'a: b # c',
    ' x\n\ty\n',
  ];
  expect(await pyYaml(toYaml({ strings }))).toEqual({ strings });
  const { all } = await seeds();
  expect((await pyYaml(all.replica['network-config'].content)).ethernets).toMatchObject({
    mgmt0: { match: { macaddress: '52:54:00:1f:00:0c' }, addresses: ['172.31.0.12/24'] },
    cluster0: { addresses: ['172.31.1.12/24'], optional: true },
  });
  expect(await pyYaml(all.control['user-data'].content)).toMatchObject({
    ssh_pwauth: false,
    users: [{ name: 'allocdb', lock_passwd: true }],
  });
});

test('every guest has one name server on an interface that its boot waits for', async () => {
  const { all } = await seeds();
  const servers = Object.values(all).map((files) =>
    Object.values(parse(files['network-config'].content).ethernets)
      .filter(({ optional }) => !optional)
      .flatMap(({ nameservers }) => nameservers?.addresses ?? []),
  );
  expect(servers).toEqual([['10.0.2.3'], ['172.31.0.12'], ['10.0.2.3']]);
});
