import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  buildOnce,
  claimImage,
  imageFolder,
  listImages,
  pruneImages,
} from '../../../src/machines/images/cache.js';
import { bareHost, put } from '../../support/bare-host.js';

const build = (name, fill = (folder) => put(join(folder, 'image'), 'disk')) =>
  buildOnce({ name, about: `about ${name}` }, {}, async (folder) => fill(folder));
const pruned = async () => (await pruneImages()).map(({ name }) => name);

test('two builds at once make one image, and a failed build leaves none', async () => {
  bareHost();
  let builds = 0;
  const fill = (folder) => put(join(folder, 'image'), `build ${++builds}`);
  await Promise.all([build('lean-a', fill), build('lean-a', fill)]);
  await expect(
    build('lean-b', (folder) => Promise.reject(new Error(put(join(folder, 'image'), 'half')))),
  ).rejects.toThrow();
  expect(builds).toBe(1);
  expect(await listImages()).toMatchObject([
    { name: 'lean-a', description: 'about lean-a', usedBy: [] },
  ]);
});

test("prune spares an image while its workspace exists, wherever that is moved, and spares a user's files", async () => {
  const { folder } = bareHost();
  const workspace = join(folder, 'bed');
  const moved = join(folder, 'moved');
  mkdirSync(workspace);
  await build('lean-b');
  await claimImage(join(await build('lean-a'), 'image'), workspace, join(workspace, 'claim'));
  const mine = put(imageFolder('my.img'), 'mine');
  expect(await pruned()).toEqual(['lean-b']);
  renameSync(workspace, moved);
  expect(await pruned()).toEqual([]);
  rmSync(moved, { recursive: true });
  expect(await pruned()).toEqual(['lean-a']);
  expect(existsSync(mine)).toBe(true);
});
