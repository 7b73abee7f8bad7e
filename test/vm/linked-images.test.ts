import { lstatSync, mkdirSync, mkdtempSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { describeImage } from '../../src/machines/images/base-image.js';
import {
  backingFor,
  expectImages,
  LAYER_BASE,
  linkImages,
} from '../../src/machines/images/linked-images.js';
import { createDisk } from '../../src/machines/qemu/disks.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { repointToLinks } from '../../src/cluster/prepare/disks.js';
import { put, refusal } from '../support/bare-host.js';
import { tinyDisk } from '../support/qcow2.js';
import { scratchFolder } from '../support/scratch.js';

// These need qemu-img, and boot no guest.

const bytes = 2 ** 20;

/** A layer of packages over a downloaded image, and a workspace with links to both. */
async function layered(cache = join(scratchFolder(), 'cache')) {
  const base = await describeImage(put(join(cache, 'download-1', 'image'), tinyDisk()));
  const layer = join(cache, 'layer-2', 'image');
  mkdirSync(dirname(layer));
  symlinkSync(base.path, join(dirname(layer), LAYER_BASE));
  await createDisk(layer, { bytes, backing: { path: LAYER_BASE, format: 'raw' } });
  const images = [await describeImage(layer), base];
  const workspace = new Workspace(scratchFolder());
  await linkImages(workspace, images);
  return { cache, images, workspace, overlay: workspace.overlay(0) };
}

async function expectReadable(overlay) {
  const { stdout } = await execa('qemu-img', [
    'compare',
    overlay,
    put(`${overlay}.raw`, tinyDisk()),
  ]);
  expect(stdout).toBe('Images are identical.');
}

test('a disk on a layer on a download is readable once the cache has gone', async () => {
  const { cache, images, workspace, overlay } = await layered();
  await createDisk(overlay, { bytes, backing: backingFor(workspace, images) });
  rmSync(cache, { recursive: true });
  await expectImages(workspace, images, 0);
  await expectReadable(overlay);
});

test('a disk of an earlier release, which names the cache, is moved to the link', async () => {
  const { cache, images, workspace, overlay } = await layered();
  await createDisk(overlay, { bytes, backing: images[0] });
  rmSync(cache, { recursive: true });
  await expect(expectImages(workspace, images, 0)).rejects.toThrow(
    refusal('state', 'is gone', 'has a link to it'),
  );
  await repointToLinks(workspace, { settings: { replicas: 1 }, images });
  await expectImages(workspace, images, 0);
  await expectReadable(overlay);
});

test('across file systems the links are symbolic, and a new build is refused', async ({ skip }) => {
  const device = statSync('/dev/shm', { throwIfNoEntry: false })?.dev;
  skip([undefined, statSync(scratchFolder()).dev].includes(device), 'no second file system');
  const cache = mkdtempSync('/dev/shm/testbed-test-');
  onTestFinished(() => rmSync(cache, { recursive: true }));
  const { images, workspace, overlay } = await layered(cache);
  await createDisk(overlay, { bytes, backing: backingFor(workspace, images) });
  expect(lstatSync(join(workspace.imageLinks, 'image')).isSymbolicLink()).toBe(true);
  await expectReadable(overlay);
  put(images[1].path, 'another download');
  await linkImages(workspace, images);
  await expect(expectImages(workspace, images, 0)).rejects.toThrow(
    refusal('state', `${images[1].path} has changed`, 'one file system'),
  );
});
