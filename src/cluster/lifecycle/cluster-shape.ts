import { cpus, release } from 'node:os';
import type { LaunchPlan } from '../../machines/guests/launch-plan.js';
import { identityOf } from '../../machines/images/base-image.js';
import { leanKernel } from '../../machines/images/lean.js';
import { imageInUse } from '../../machines/images/linked-images.js';
import type { Manifest } from '../prepare/manifest.js';
import { findFirmware } from '../../machines/qemu/firmware.js';
import { assembleEscaped } from '../../machines/qemu/hex-listing.js';
import { qemuIdentity } from '../../machines/qemu/version.js';
import { keylessDigest } from '../../machines/seed/throwaway.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { seedRequest } from './scripts.js';

/**
 * All that decides what a booted cluster is like, and nothing that is a workspace's own. Undefined
 * where another release has made the seeds, or helpers could take in anything through the uplink.
 */
export async function clusterShape(
  workspace: Workspace,
  manifest: Manifest,
  plan: LaunchPlan,
): Promise<object | undefined> {
  const { settings, images, serviceDigest } = manifest;
  if (settings.uplink && manifest.service.control.helpers !== undefined) return undefined;
  const seeds = await keylessDigest(seedRequest(workspace, manifest), serviceDigest);
  const sockets = SocketFolder.of(workspace);
  if (seeds === undefined || sockets === undefined) return undefined;
  const firmware = plan.usesFirmware ? await findFirmware(plan.arch) : undefined;
  const files = firmware ? [firmware.code.path, firmware.vars.path] : [];
  const kernel =
    settings.image === 'lean' ? leanKernel(imageInUse(workspace, images), plan.usesFirmware) : {};
  return {
    seeds,
    fit: plan.fit,
    diskSize: settings.diskSize,
    qemu: await qemuIdentity(plan.arch),
    arguments: JSON.stringify(plan.arguments)
      .replaceAll(sockets.path, '')
      .replace(`:${plan.sshPort}-`, ''),
    images,
    kernel: await Promise.all(Object.values<string>(kernel).map(identityOf)),
    files: await Promise.all(files.map(async (path) => [path, await identityOf(path)])),
    programs: await Promise.all(
      ['reseed', 'clock-setter'].map((name) => assembleEscaped(name, plan.arch)),
    ),
    // An accelerated guest sees the host's processor, as the host's kernel shows it.
    host: plan.fit.accelerator === 'tcg' ? undefined : [cpus()[0]?.model, release()],
  };
}
