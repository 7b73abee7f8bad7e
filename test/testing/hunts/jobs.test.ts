import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { withJobs } from '../../../src/testing/hunts/jobs.js';
import { Testbed } from '../../../src/cluster/testbed/testbed.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { scratchFolder } from '../../support/scratch.js';

/** Testbeds that are nothing but their manifests. */
function setUp(digestOfCopies = 'same') {
  const workspace = scratchFolder();
  const calls = [];
  const prepare = (root, settings, serviceDigest) => {
    const { qemu, manifest } = new Workspace(root);
    mkdirSync(qemu, { recursive: true });
    writeFileSync(manifest, JSON.stringify({ version: 1, root, settings, serviceDigest }));
  };
  const settings = { profile: 'etcd', localClusterBin: '/x', sshPort: 2220, set: { a: 1 } };
  prepare(workspace, settings, 'same');
  vi.spyOn(Testbed, 'prepare').mockImplementation(async ({ workspace: root, ...given }) => {
    expect(given).toMatchObject({ ...settings, sshPort: 'auto' });
    prepare(root, given, digestOfCopies);
  });
  vi.spyOn(Testbed, 'open').mockImplementation(({ workspace: root }) => ({
    workspace: root,
    start: async () => calls.push(`start ${basename(root)}`),
    destroy: async () => (
      calls.push(`destroy ${basename(root)}`),
      rmSync(root, { recursive: true })
    ),
  }));
  return { bed: { workspace }, calls, copies: join(workspace, 'runs', '.jobs') };
}

it("clears a killed hunt's copies away, and destroys its own even if the hunt fails", async () => {
  const { bed, calls, copies } = setUp();
  mkdirSync(join(copies, '7'), { recursive: true });
  const work = async (sources) => {
    expect(calls).toEqual(['destroy 7', 'start 2', 'start 3']);
    const beds = await Promise.all(sources.map((each) => each.bedFor({}, {})));
    expect([beds[0], beds.length, readdirSync(copies)]).toEqual([bed, 3, ['2', '3']]);
    throw new Error('It broke.');
  };
  await expect(withJobs(bed, 3, {}, work, {})).rejects.toThrow('It broke.');
  expect(calls).toEqual(['destroy 7', 'start 2', 'start 3', 'destroy 2', 'destroy 3']);
  expect(existsSync(copies)).toBe(false);
});

it('starts no copy that would run another service', async () => {
  const { bed, calls } = setUp('rebuilt');
  await expect(withJobs(bed, 2, {}, async () => {}, {})).rejects.toThrow('have changed since');
  expect(calls).toEqual(['destroy 2']);
});
