import { readdir, readFile, rename } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { DEBIAN_ARCH, type Arch } from '../../util/arch.js';
import { shortDigest } from '../../util/digests.js';
import { packageFile } from '../../util/locations.js';
import { step, type Context } from '../../util/progress.js';
import { runUntilParentExits, runTool } from '../../util/tools.js';
import { aptSources, collectAptKeys, fetchHint, leanSuite } from './apt.js';
import { buildOnce, imageFolder, withBuildFolder } from './cache.js';

const RECIPE = packageFile('templates', 'lean');
const BUILD_TIMEOUT_MS = 60 * 60_000;

/** Everything that decides what a lean image holds, and the name that follows from it. */
export interface LeanRecipe {
  name: string;
  arch: Arch;
  packages: string[];
  suite: string;
  /** Where the root disk is, or will be once built. */
  path: string;
}

export async function leanRecipe(arch: Arch, packages: readonly string[]): Promise<LeanRecipe> {
  const templates = await recipeFiles();
  const inputs = { arch, packages: [...new Set(packages)].sort(), suite: leanSuite() };
  const name = `lean-${shortDigest(JSON.stringify([inputs, templates]))}`;
  return { name, ...inputs, path: join(imageFolder(name), 'image') };
}

/** Builds the image unless it is cached. */
export async function obtainLeanImage(recipe: LeanRecipe, context: Context): Promise<void> {
  const { name, arch, packages, suite } = recipe;
  const about = `lean Debian ${suite} for ${arch}, with ${packages.join(' ') || 'no service'}`;
  const options = { signal: context.signal, timeoutMs: BUILD_TIMEOUT_MS };
  await buildOnce({ name, about }, context, (folder) =>
    withBuildFolder(async (work) => {
      const sources = await aptSources();
      const hint = await fetchHint();
      const keys = join(work, 'keys');
      await collectAptKeys(keys);
      const all = [...(await basePackages()), ...packages].join(',');
      const fetch = [join(RECIPE, 'fetch.sh'), work, DEBIAN_ARCH[arch], suite, all];
      await step(context, 'Unpacking Debian packages for the lean image', () =>
        runUntilParentExits('sh', [...fetch, `--keyring=${keys}`, ...sources], {
          ...options,
          hint,
        }),
      );
      await step(context, 'Assembling the lean image', () =>
        runTool('fakeroot', ['sh', join(RECIPE, 'assemble.sh'), work, folder], options),
      );
      // Most archives, and the layers of a container image, would fill in the holes of the raw 16 GiB.
      const raw = join(folder, 'image');
      const packed = join(folder, 'packed');
      await runTool('qemu-img', ['convert', '-f', 'raw', '-O', 'qcow2', raw, packed], options);
      await rename(packed, raw);
    }),
  );
}

/** The kernel beside a lean image's disk. Firmware needs it packed; QEMU itself is quicker without. */
export function leanKernel(image: string, viaFirmware: boolean): { image: string; initrd: string } {
  return {
    image: join(image, '..', viaFirmware ? 'vmlinuz' : 'vmlinux'),
    initrd: join(image, '..', 'initrd'),
  };
}

/** What a dynamically linked program finds in a lean image. */
export async function leanRuntime(image: string): Promise<{ glibc: string; libraries: string[] }> {
  const read = async (name: string): Promise<string> =>
    (await readFile(join(image, '..', name), 'utf8')).trim();
  return { glibc: await read('glibc-version'), libraries: (await read('libraries')).split('\n') };
}

async function basePackages(): Promise<string[]> {
  const text = await readFile(join(RECIPE, 'packages.txt'), 'utf8');
  return text.replace(/#.*/g, '').trim().split(/\s+/);
}

async function recipeFiles(): Promise<string[][]> {
  const entries = await readdir(RECIPE, { recursive: true, withFileTypes: true });
  const paths = entries
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  return Promise.all(
    paths.sort().map(async (path) => [relative(RECIPE, path), await readFile(path, 'utf8')]),
  );
}
