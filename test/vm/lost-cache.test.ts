import { existsSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { cacheFolder } from '../../src/util/locations.js';
import { put, refusal } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed, SLOW } from '../support/beds.js';
import { ownCache, up } from '../support/own-cache.js';

const FLAGS = ['--profile', IDLE_PROFILE, '--replicas', 1];
const FILE = '/var/lib/idle/replica-1/note';

/** A running workspace with a named snapshot, whose cache is the test's own. */
async function withSnapshot(beforeStart?) {
  await ownCache();
  const own = ownBed();
  await beforeStart?.(own);
  await up(own, FLAGS);
  await asRoot(own.bed.guest(1), `echo saved >${FILE}; sync`);
  await own.bed.snapshot.save('kept');
  const note = () => asRoot(own.bed.guest(1), `cat ${FILE} 2>/dev/null || echo none`);
  return { ...own, note, image: (await own.bed.info()).baseImage };
}

test('a workspace and its snapshots outlive the cache', SLOW, async () => {
  const { bed, tb, workspace, note, image } = await withSnapshot();
  rmSync(cacheFolder(), { recursive: true });

  await bed.fault.powerOff(1);
  await bed.fault.powerOn(1);
  expect(await note()).toBe('saved');
  expect(await bed.reset()).toBe('snapshot');
  expect(await note()).toBe('none');
  await tb.ok(['deploy']);
  await bed.snapshot.save('deployed');
  await bed.snapshot.restore('deployed');
  expect(existsSync(dirname(image))).toBe(false);

  // Another workspace builds an image of the same name, which these disks must never be read with.
  put(image, 'another build');
  await bed.stop({ timeout: 0 });
  await tb.ok(['up']);
  await bed.snapshot.restore('kept');
  expect(await note()).toBe('saved');
  await bed.destroy();
  expect(existsSync(workspace)).toBe(false);
});

test('across file systems, the refusal says how to recover, and that works', SLOW, async () => {
  const { bed, tb, note } = await withSnapshot(async ({ tb, bed, files }) => {
    await tb.ok(['prepare', ...FLAGS]);
    // What `prepare` makes where it cannot make hard links.
    const cached = dirname((await bed.info()).baseImage);
    for (const name of readdirSync(files.imageLinks)) {
      rmSync(join(files.imageLinks, name));
      symlinkSync(join(cached, name), join(files.imageLinks, name));
    }
  });
  rmSync(cacheFolder(), { recursive: true });

  await bed.fault.powerOff(1);
  const steps = /stop.*snapshot delete.*prepare.*ALLOCDB_TESTBED_CACHE/;
  await expect(bed.fault.powerOn(1)).rejects.toThrow(refusal('fault', 'is gone', steps));
  await expect(bed.reset()).rejects.toThrow(refusal('state', 'is gone', steps));
  await tb.ok(['stop', '--timeout', '0s']);
  await tb.ok(['snapshot', 'delete', 'kept']);
  // The usual cache spares this test a build.
  vi.unstubAllEnvs();
  await tb.ok(['prepare']);
  await bed.start({ snapshot: false });
  expect(await note()).toBe('saved');
});
