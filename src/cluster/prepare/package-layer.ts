import { readFile, symlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { BaseImage } from '../../machines/images/base-image.js';
import { buildOnce, withBuildFolder } from '../../machines/images/cache.js';
import { LAYER_BASE } from '../../machines/images/linked-images.js';
import { chooseMachine } from '../../machines/qemu/accelerator.js';
import { qemuArguments } from '../../machines/qemu/arguments.js';
import { createDisk } from '../../machines/qemu/disks.js';
import { ensureVars } from '../../machines/qemu/firmware.js';
import { qemuProgram } from '../../machines/qemu/version.js';
import { writeSeedFolder } from '../../machines/seed/build.js';
import { buildIso } from '../../machines/seed/iso.js';
import { provisioningFiles } from '../../machines/seed/nocloud.js';
import { CONTROL, macAddress } from '../../machines/workspace/topology.js';
import { shortDigest } from '../../util/digests.js';
import { guestError, TestbedError } from '../../util/errors.js';
import { step, type Context } from '../../util/progress.js';
import { indent, tailOf } from '../../util/tail.js';
import { runUntilParentExits } from '../../util/tools.js';
import { guestProxyVariables, seenFromGuest } from './guest-proxy.js';
import { requireFirmware } from './prerequisites.js';
import { SYSTEM_DISK_BYTES, type Settings } from './settings.js';

const TIMEOUT_MS = 90 * 60_000;

/** A cached qcow2 layer over a cloud image, with the packages installed by one boot that has an uplink. */
export async function obtainLayer(
  base: BaseImage,
  settings: Settings,
  packages: string[],
  context: Context,
): Promise<string> {
  const { arch, aptSource = '' } = settings;
  const name = `layer-${shortDigest(JSON.stringify([base, arch, [...packages].sort(), aptSource, LAYER_BASE]))}`;
  const about = `${packages.join(' ')} on ${base.path}`;
  const build = async (image: string, work: string): Promise<void> => {
    const { accelerator, hardware } = await chooseMachine(arch, context);
    const firmware = await requireFirmware(arch);
    const seed = join(work, 'seed.iso');
    const vars = join(work, 'vars.fd');
    const console = join(work, 'console.log');
    const request = [seenFromGuest(aptSource), ...packages];
    const files = await provisioningFiles(name, request, guestProxyVariables());
    await writeSeedFolder(join(work, 'seed'), files);
    await buildIso(join(work, 'seed'), seed, context.signal);
    // By a relative name, so that a workspace's link to the layer leads to its link to the base.
    await symlink(base.path, join(dirname(image), LAYER_BASE));
    await createDisk(image, {
      bytes: Math.max(base.virtualBytes, SYSTEM_DISK_BYTES),
      backing: { path: LAYER_BASE, format: base.format },
    });
    await ensureVars(firmware, vars);
    const args = qemuArguments({
      name: 'provisioning',
      arch,
      accelerator,
      hardware,
      cpus: accelerator === 'tcg' ? 1 : 2,
      memoryMiB: 1024,
      firmware: { code: firmware.code, vars },
      systemDisk: image,
      seed,
      console,
      links: [],
      uplink: { mac: macAddress(CONTROL, 'uplink'), open: true },
    });
    let ending = '';
    await runUntilParentExits(qemuProgram(arch), args, {
      signal: context.signal,
      timeoutMs: TIMEOUT_MS,
    }).catch((error: unknown) => {
      if (!(error instanceof TestbedError) || error.code !== 'timeout') throw error;
      ending = ` within ${TIMEOUT_MS / 60_000} minutes`;
    });
    if ((await readFile(console, 'utf8')).includes('testbed: provisioning ended with 0')) return;
    const message = `The provisioning guest did not install ${packages.join(', ')}${ending}. Its console ends:\n${indent(await tailOf(console, 40))}`;
    const hint =
      "Check the profile's package names and this host's internet access. Set http_proxy if it needs a proxy, or name a mirror with --apt-source.";
    throw guestError(message, hint);
  };
  const folder = await buildOnce({ name, about }, context, (scratch) =>
    step(context, `Installing ${packages.join(', ')} into the cloud image`, () =>
      withBuildFolder((work) => build(join(scratch, 'image'), work)),
    ),
  );
  return join(folder, 'image');
}
