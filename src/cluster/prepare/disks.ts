import { isRunning } from '../../machines/guests/processes.js';
import { identityOf } from '../../machines/images/base-image.js';
import { backingFor, imageInUse } from '../../machines/images/linked-images.js';
import type { Service } from '../../machines/profiles/service.js';
import { createDisks, repointDisk } from '../../machines/qemu/disks.js';
import { ensureVars, findFirmware } from '../../machines/qemu/firmware.js';
import { backingFileOf } from '../../machines/qemu/qcow2.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestIds, replicaIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { stateError } from '../../util/errors.js';
import { exists, readIfExists, removeFiles, writeAtomically } from '../../util/files.js';
import { warn, type Context } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import { INITIAL, removeSnapshot, snapshotNames } from '../snapshots/store.js';
import { pendingRewind } from '../snapshots/tags.js';
import type { Manifest } from './manifest.js';
import { SYSTEM_DISK_BYTES, type Settings } from './settings.js';

/** Makes the disks and firmware vars that are missing. */
export async function ensureDisks(
  workspace: Workspace,
  { settings, images }: Manifest,
): Promise<void> {
  const ids = guestIds(settings.replicas);
  const overlays = await absent(ids.map(workspace.overlay));
  const dataDisks = await absent(replicaIds(settings.replicas).map(workspace.dataDisk));
  const allNew = overlays.length === ids.length && dataDisks.length === settings.replicas;
  if (allNew) await writeAtomically(workspace.freshMark, '');
  const vars = async (): Promise<void> => {
    // A guest that boots directly has no use for them, so it does not matter then if there are none.
    const firmware = await findFirmware(settings.arch).catch(ignored('finding firmware'));
    const paths = await absent(ids.map(workspace.firmwareVars));
    if (firmware) await allEnded(paths.map((path) => ensureVars(firmware, path)));
  };
  await allEnded([
    createDisks(overlays, {
      bytes: Math.max(images[0].virtualBytes, SYSTEM_DISK_BYTES),
      backing: backingFor(workspace, images),
    }),
    createDisks(dataDisks, { bytes: settings.diskSize * 2 ** 20 }),
    vars(),
  ]);
  if (allNew) await writeAtomically(workspace.freshMark, await diskIdentities(workspace, settings));
}

/** Whether the disks are just as they were made: no guest has had them, and nobody else. */
export async function hasNewDisks(workspace: Workspace, { settings }: Manifest): Promise<boolean> {
  const made = await readIfExists(workspace.freshMark);
  return made === (await diskIdentities(workspace, settings));
}

async function diskIdentities(workspace: Workspace, { replicas, boot }: Settings): Promise<string> {
  const paths = guestIds(replicas).flatMap((id) => [
    ...workspace.disks(id),
    ...(boot === 'uefi' ? [workspace.firmwareVars(id)] : []),
  ]);
  return `${(await Promise.all(paths.map(identityOf))).join('\n')}\n`;
}

/** The data on the disks belongs to one service and one size of cluster. */
export function refuseReshaping(earlier: Manifest, settings: Settings, service: Service): void {
  const membersOf = ({ operations, replicas }: Service): number =>
    operations?.membership?.initial ?? replicas.length;
  const facts: [string, string | number, string | number][] = [
    ['--profile', earlier.service.name, service.name],
    ['--replicas', earlier.settings.replicas, settings.replicas],
    ['--members', membersOf(earlier.service), membersOf(service)],
    ['--arch', earlier.settings.arch, settings.arch],
    ['--disk-size', `${earlier.settings.diskSize}M`, `${settings.diskSize}M`],
  ];
  for (const [flag, was, now] of facts) {
    if (was === now) continue;
    const message = `This workspace holds the data of ${flag} ${was}, so it cannot become ${flag} ${now}.`;
    throw stateError(
      message,
      'Name another folder with --workspace, or run `allocdb-qemu-testbed destroy` first.',
    );
  }
}

/** Deals with system disks that are layered on an image other than the one now wanted. */
export async function changeImage(
  workspace: Workspace,
  earlier: Manifest,
  manifest: Manifest,
  context: Context,
): Promise<void> {
  const [was] = earlier.images;
  const [now] = manifest.images;
  if (was.path === now.path && was.identity === now.identity) return;
  if (isRunning(workspace) || (await pendingRewind(workspace)) !== undefined) {
    const message = `The guests' disks are in use on ${was.path}, and these settings need another image.`;
    throw stateError(message, 'Run `allocdb-qemu-testbed stop` first.');
  }
  const overlays = guestIds(manifest.settings.replicas).map(workspace.overlay);
  if (was.identity === now.identity) {
    const missing = await absent(overlays);
    const backing = backingFor(workspace, manifest.images);
    await allEnded(
      overlays.filter((path) => !missing.includes(path)).map((path) => repointDisk(path, backing)),
    );
    return;
  }
  const named = (await snapshotNames(workspace)).filter((name) => name !== INITIAL);
  if (named.length > 0) {
    const message = `These settings need another image, but the snapshots ${named.join(', ')} are layered on ${was.path}.`;
    throw stateError(
      message,
      'Remove them with `snapshot delete`, or name another folder with --workspace.',
    );
  }
  warn(
    context,
    'The image has changed, so the guests get new system disks. The replicas keep their data disks.',
  );
  await removeSnapshot(workspace, INITIAL);
  await removeFiles(overlays);
}

/** Layers the disks of an earlier release, which name the cache itself, on the workspace's link. */
export async function repointToLinks(
  workspace: Workspace,
  { settings, images }: Manifest,
): Promise<void> {
  const [{ path, identity }] = images;
  const backing = backingFor(workspace, images);
  if (backing.path === path || (await identityOf(imageInUse(workspace, images))) !== identity)
    return;
  await allEnded(
    guestIds(settings.replicas).map(async (id) => {
      const overlay = workspace.overlay(id);
      if ((await backingFileOf(overlay)) === path && !isRunning(workspace))
        await repointDisk(overlay, backing);
    }),
  );
}

async function absent(paths: string[]): Promise<string[]> {
  const there = await Promise.all(paths.map(exists));
  return paths.filter((_, index) => !there[index]);
}
