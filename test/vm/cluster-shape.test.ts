import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hostArch } from '../../src/util/arch.js';
import { findTool } from '../../src/util/tools.js';
import { Testbed } from '../../src/index.js';
import { clusterShape } from '../../src/cluster/lifecycle/cluster-shape.js';
import { planLaunch } from '../../src/cluster/lifecycle/launch.js';
import { hasNewDisks } from '../../src/cluster/prepare/disks.js';
import { readManifest } from '../../src/cluster/prepare/manifest.js';
import { qemuProgram } from '../../src/machines/qemu/version.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { put } from '../support/bare-host.js';
import { IDLE_PROFILE } from '../support/beds.js';
import { scratchFolder } from '../support/scratch.js';

// These need QEMU's tools, and boot no guest.

async function prepared({ binary = 'one', more = '', ...settings } = {}) {
  const folder = scratchFolder();
  put(join(folder, 'binary'), binary);
  const yaml = `${readFileSync(IDLE_PROFILE, 'utf8')}files: [{ from: binary, to: /opt/b }]\n${more}`;
  const profile = put(join(folder, 'idle.yaml'), yaml);
  const files = new Workspace(join(folder, 'bed'));
  await Testbed.prepare({
    workspace: files.root,
    profile,
    replicas: 1,
    sshPort: 'auto',
    ...settings,
  });
  const manifest = await readManifest(files);
  const shape = async (fit = {}) => {
    const { plan } = await planLaunch(files, manifest, {});
    const changed = { ...plan, fit: { ...plan.fit, ...fit } };
    return JSON.stringify(await clusterShape(files, manifest, changed));
  };
  return { files, manifest, shape };
}

test('workspaces of one shape find the same cluster, and any change finds another', async () => {
  const { shape } = await prepared();
  const usual = await shape();
  expect(await (await prepared()).shape()).toBe(usual);

  const shapes = [usual];
  for (const change of [
    { binary: 'two' },
    { more: 'setup: "true"\n' },
    { replicas: 2 },
    { memory: 320 },
    { cpus: 3 },
    { cpuModel: 'max' },
    { diskSize: 256 },
    { uplink: true },
    { boot: 'uefi' },
  ])
    shapes.push(await (await prepared(change)).shape());
  for (const fit of [{ qemu: '99.0.0' }, { accelerator: 'other' }, { scripts: 'other' }])
    shapes.push(await shape(fit));

  // Another build of the same version.
  const bin = scratchFolder();
  const name = qemuProgram(hostArch());
  put(join(bin, name), `#!/bin/sh\nexec ${findTool(name)} "$@"\n`, 0o755);
  vi.stubEnv('PATH', bin + delimiter + process.env.PATH);
  onTestFinished(() => void vi.unstubAllEnvs());
  shapes.push(await shape());
  expect(new Set([...shapes, undefined]).size).toBe(shapes.length + 1);
});

test("disks that anyone has written to, and another release's seeds, keep a workspace from the cache", async () => {
  const { files, manifest, shape } = await prepared();
  expect(await hasNewDisks(files, manifest)).toBe(true);
  appendFileSync(files.dataDisk(1), Buffer.alloc(512));
  expect(await hasNewDisks(files, manifest)).toBe(false);
  rmSync(files.seedDigest(1));
  expect(await shape()).toBeUndefined();
});
