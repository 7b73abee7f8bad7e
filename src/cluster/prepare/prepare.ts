import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { isRunning } from '../../machines/guests/processes.js';
import { claimImage } from '../../machines/images/cache.js';
import { linkImages, locateImages } from '../../machines/images/linked-images.js';
import { buildSeeds, serviceDigest } from '../../machines/seed/build.js';
import { scriptsDigest } from '../../machines/seed/scripts.js';
import { ensureKeyPair } from '../../machines/ssh/keys.js';
import { FOLDERS, type Workspace } from '../../machines/workspace/paths.js';
import { guestIds, hostname } from '../../machines/workspace/topology.js';
import { errnoOf, inputError } from '../../util/errors.js';
import {
  exists,
  makePrivateFolder,
  namesIn,
  sweepPartials,
  writeAtomically,
} from '../../util/files.js';
import { note, step, type Context } from '../../util/progress.js';
import { anyFreePort } from '../../util/sockets.js';
import { allEnded } from '../../util/wait.js';
import { checkPrograms } from './choose-image.js';
import { changeImage, ensureDisks } from './disks.js';
import { changing, isWorkspace, manifestFile, type Manifest } from './manifest.js';
import { decide, type Decision } from './prepare-plan.js';
import { publish } from './publish.js';
import type { PrepareSettings, Settings } from './settings.js';
import { oneLine } from './validate.js';

/** Makes the workspace, or brings it up to date. Keys and data that are there stay. */
export async function prepare(
  workspace: Workspace,
  given: PrepareSettings,
  context: Context,
): Promise<Manifest> {
  oneLine('--workspace', workspace.root);
  // A first `prepare` that is refused leaves nothing behind.
  const first = (await isWorkspace(workspace))
    ? undefined
    : await decide(workspace, given, context);
  await claimFolder(workspace);
  return changing(workspace, 'prepare', context, async () => {
    const stillFirst = first !== undefined && !(await exists(workspace.manifest));
    const decision = stillFirst ? first : await decide(workspace, given, context);
    const manifest = await carryOut(workspace, decision, context);
    const changed =
      decision.earlier && JSON.stringify(decision.earlier) !== JSON.stringify(manifest);
    if (changed && isRunning(workspace)) {
      note(
        context,
        'The running guests get these changes at their next start. `deploy` gives them new files now.',
      );
    }
    return manifest;
  });
}

/** `prepare` for a caller that holds the workspace's lock. */
export async function prepareLocked(
  workspace: Workspace,
  given: PrepareSettings,
  context: Context,
): Promise<Manifest> {
  const decision = await decide(workspace, given, context);
  await claimFolder(workspace);
  return carryOut(workspace, decision, context);
}

async function carryOut(
  workspace: Workspace,
  { settings, service, source, earlier }: Decision,
  context: Context,
): Promise<Manifest> {
  const images = await source.obtain(context);
  const found = await locateImages(workspace, images);
  await checkPrograms(service, settings, found[0]);
  await allEnded(
    FOLDERS.map((name) =>
      makePrivateFolder(workspace.folder(name)).then(() => sweepPartials(workspace.folder(name))),
    ),
  );
  const manifest: Manifest = {
    root: workspace.root,
    settings,
    sshPort: await choosePort(settings, earlier),
    service,
    serviceDigest: await serviceDigest(service),
    scriptsDigest: scriptsDigest(),
    images,
    complete: true,
  };
  if (earlier) await changeImage(workspace, earlier, manifest, context);
  await linkImages(workspace, images);
  // Two, for a layer and its base. A claim that is not needed is withdrawn, as is one on an image
  // that only the workspace has now.
  await allEnded(
    [0, 1].map((index) =>
      claimImage(found[index] ?? '', workspace.root, workspace.imageClaim(index)),
    ),
  );
  await manifestFile(workspace).write({ ...manifest, complete: false });
  const seed = { workspace, service, image: settings.image, uplink: settings.uplink };
  await step(context, 'Making disks, keys and seeds', () =>
    allEnded([
      ensureDisks(workspace, manifest),
      ensureKeys(workspace, settings.replicas).then(() =>
        buildSeeds(seed, manifest.serviceDigest, context.signal),
      ),
    ]),
  );
  await publish(workspace, manifest);
  return manifest;
}

async function claimFolder(workspace: Workspace): Promise<void> {
  // A folder named qemu may be the user's, such as a checkout. It is ours if `destroy` left it.
  const known: string[] = [...FOLDERS, basename(workspace.lock)];
  const foreign = (await namesIn(workspace.qemu)).some((name) => !known.includes(name));
  if (foreign && !(await isWorkspace(workspace))) {
    throw inputError(
      `${workspace.qemu} exists, and is not a testbed's.`,
      'Name another folder with --workspace.',
    );
  }
  await mkdir(workspace.root, { recursive: true, mode: 0o755 });
  await makePrivateFolder(workspace.qemu);
  await writeFile(workspace.id, randomUUID(), { flag: 'wx', mode: 0o600 }).catch(
    (error: unknown) => {
      if (errnoOf(error) !== 'EEXIST') throw error;
    },
  );
  await writeAtomically(workspace.gitignore, '*\n');
}

async function choosePort({ sshPort }: Settings, earlier: Manifest | undefined): Promise<number> {
  if (sshPort !== 'auto') return sshPort;
  return earlier?.settings.sshPort === 'auto' ? earlier.sshPort : anyFreePort();
}

async function ensureKeys(workspace: Workspace, replicas: number): Promise<void> {
  await allEnded([
    ensureKeyPair(workspace.userKey, 'allocdb-qemu-testbed'),
    ensureKeyPair(workspace.controlKey, 'allocdb-qemu-control'),
    ...guestIds(replicas).map((id) => ensureKeyPair(workspace.hostKey(id), hostname(id))),
  ]);
}
