import { mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { flushFolder } from '../../../src/util/flush.js';
import { listImages, pruneImages } from '../../../src/machines/images/cache.js';
import {
  claimCluster,
  clusterFolder,
  freeCacheSpace,
  markUnusable,
  readCluster,
  storeCluster,
} from '../../../src/machines/images/booted-clusters.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { bareHost, put } from '../../support/bare-host.js';

async function store(shape) {
  const folder = clusterFolder(shape);
  await storeCluster(folder, `about ${shape}`, async (scratch) => {
    utimesSync(put(join(scratch, 'memory'), 'x'.repeat(100_000)), 1000, 1000);
    return { shape };
  });
  return folder;
}
function later(days) {
  vi.setSystemTime(Date.now() + days * 24 * 3_600_000);
  onTestFinished(() => void vi.useRealTimers());
}

test.each([
  ['a file is written to', (folder) => writeFileSync(join(folder, 'memory'), 'y', { flag: 'r+' })],
  ['a file is gone', (folder) => rmSync(join(folder, 'memory'))],
  ['the record is junk', (folder) => put(join(folder, 'cluster.json'), 'junk')],
  ['the record is empty', (folder) => put(join(folder, 'cluster.json'), '{"version":1}')],
])('a cluster does not count once %s, and can be stored anew', async (_, damage) => {
  bareHost();
  const folder = await store('a');
  expect(await readCluster(folder)).toEqual({ shape: 'a' });
  damage(folder);
  expect(await readCluster(folder)).toBeUndefined();
  expect(await readCluster(await store('a'))).toEqual({ shape: 'a' });
});

test("only a cluster that was flushed outlasts the host's boot", async () => {
  bareHost();
  const flushed = await store('a');
  const other = await store('b');
  await flushFolder(flushed);
  later(10_000);
  expect([await readCluster(flushed), await readCluster(other)]).toEqual([
    { shape: 'a' },
    undefined,
  ]);
});

test('one that could not be restored is listed with the reason, and tried again after a day', async () => {
  bareHost();
  const folder = await store('a');
  await markUnusable(folder, 'it failed');
  expect(await readCluster(folder)).toBe('unusable');
  expect(await listImages()).toMatchObject([{ description: 'it failed' }]);
  expect(() => readFileSync(join(folder, 'memory'))).toThrow('ENOENT');
  later(1.1);
  expect(await readCluster(folder)).toBeUndefined();
});

test('room is made from the unused clusters, oldest first, and prune spares one in use', async () => {
  const workspace = new Workspace(join(bareHost().folder, 'bed'));
  mkdirSync(workspace.folder('images'), { recursive: true });
  const used = await store('a');
  const old = await store('b');
  const recent = await store('c');
  await claimCluster(used, workspace);
  for (const folder of [used, old]) utimesSync(join(folder, 'cluster.json'), 1000, 1000);
  const names = (images) => images.map(({ name }) => name);
  expect(await freeCacheSpace(2 ** 60, 150_000)).toBe(false);
  expect(names(await listImages())).toEqual([used, recent].map((each) => basename(each)).sort());
  expect(names(await pruneImages())).toEqual([basename(recent)]);
  expect(await listImages()).toMatchObject([{ description: 'about a', usedBy: [workspace.root] }]);
  writeFileSync(workspace.clusterClaim, 'junk');
  expect(await pruneImages()).toEqual([]);
  rmSync(workspace.clusterClaim);
  expect(await pruneImages()).toHaveLength(1);
});
