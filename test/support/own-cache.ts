import { cpSync, linkSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { hostArch } from '../../src/util/arch.js';
import { cacheFolder } from '../../src/util/locations.js';
import { imageFolder, listImages } from '../../src/machines/images/cache.js';
import { leanRecipe, obtainLeanImage } from '../../src/machines/images/lean.js';
import { chooseAccelerator } from '../../src/machines/qemu/accelerator.js';
import { qemuVersion } from '../../src/machines/qemu/version.js';

/** For the current test: a cache with the lean image of no service, and no booted cluster. */
export async function ownCache() {
  const recipe = await leanRecipe(hostArch(), []);
  await obtainLeanImage(recipe, {});
  await chooseAccelerator(hostArch(), {}, { qemu: await qemuVersion(hostArch()) });
  const cache = mkdtempSync(join(cacheFolder(), 'test-'));
  cpSync(join(cacheFolder(), 'host'), join(cache, 'host'), { recursive: true });
  vi.stubEnv('ALLOCDB_TESTBED_CACHE', cache);
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(cache, { recursive: true, force: true });
  });
  const from = dirname(recipe.path);
  const to = imageFolder(basename(dirname(recipe.path)));
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true }))
    if (entry.isFile()) linkSync(join(from, entry.name), join(to, entry.name));
}

export async function cachedClusters() {
  return (await listImages()).filter(({ name }) => name.startsWith('cluster-'));
}

/** Runs `up` for a new workspace, and says whether its guests booted. */
export async function up({ tb }, flags, options?) {
  const { exitCode, stderr } = await tb(['up', '--ssh-port', 'auto', ...flags], options);
  if (exitCode !== 0 || /warning: (?!Guests will run in software)/i.test(stderr))
    throw new Error(stderr);
  return stderr.includes('Booting') ? 'cold' : 'warm';
}
