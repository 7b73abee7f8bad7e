import { randomUUID } from 'node:crypto';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { errnoOf, TestbedError } from '../host/errors.js';
import {
  exists,
  makePrivateFolder,
  sweepPartials,
  unlessMissing,
  writeAtomically,
} from '../host/files.js';
import { refuseMissing, type Missing } from '../host/prerequisites.js';
import { note, step, warn, type Context } from '../host/progress.js';
import { anyFreePort } from '../host/sockets.js';
import { allEnded } from '../host/wait.js';
import { claimImage } from '../images/cache.js';
import { loadService } from '../profiles/load.js';
import type { Service } from '../profiles/service.js';
import { buildSeeds, hostFilesOf, serviceDigest } from '../seed/build.js';
import { ensureKeyPair } from '../ssh/keys.js';
import { readLayout } from '../workspace/layout.js';
import { FOLDERS, type Workspace } from '../workspace/paths.js';
import { guestIds, hostname } from '../workspace/topology.js';
import { checkPrograms, chooseImage, type ImageSource } from './choose-image.js';
import { changeImage, ensureDisks, refuseReshaping } from './disks.js';
import { changing, earlierSettings, isWorkspace, manifestFile, type Manifest } from './manifest.js';
import { missingPrerequisites } from './prerequisites.js';
import { publish } from './publish.js';
import { isRunning } from './running.js';
import { oneLine, resolveSettings, type PrepareSettings, type Settings } from './settings.js';

interface Decision {
  settings: Settings;
  service: Service;
  source: ImageSource;
  earlier: Manifest | undefined;
}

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

/** Checks everything that can be checked without writing. */
async function decide(
  workspace: Workspace,
  given: PrepareSettings,
  context: Context,
): Promise<Decision> {
  const earlier = await manifestFile(workspace).read();
  const settings = resolveSettings(
    given,
    earlier ? earlierSettings(workspace, earlier) : await settingsInLayout(workspace),
  );
  const { arch, profile, replicas, localClusterBin: binary } = settings;
  const service = await loadService({ profile, replicas, binary });
  if (earlier) refuseReshaping(earlier, settings, service);
  const source = await chooseImage(
    settings,
    service,
    earlier,
    !earlier || given.baseImagePath !== undefined,
  );
  const purpose = {
    arch,
    usesFirmware: settings.boot === 'uefi',
    buildsLeanImage: source.buildsLeanImage,
  };
  refuseMissing(
    [
      ...(await missingPrerequisites(purpose)),
      ...source.missing,
      ...(await missingFiles(service, binary)),
    ],
    arch,
  );
  await checkPrograms(service, settings);
  if (given.localClusterBin !== undefined && !hostFilesOf(service).includes(binary)) {
    warn(context, `The profile ${service.name} has no {{binary}}, so ${binary} is not used.`);
  }
  return { settings, service, source, earlier };
}

async function carryOut(
  workspace: Workspace,
  { settings, service, source, earlier }: Decision,
  context: Context,
): Promise<Manifest> {
  const images = await source.obtain(context);
  await checkPrograms(service, settings, images[0].path);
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
    images,
    complete: true,
  };
  if (earlier) await changeImage(workspace, earlier, manifest, context);
  // Two, for a layer and its base. A claim that is not needed is withdrawn.
  await allEnded(
    [0, 1].map((index) =>
      claimImage(images[index]?.path ?? '', workspace.root, workspace.imageClaim(index)),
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
  // A checkout of QEMU, say, is not ours to make private. What `destroy` leaves of ours is.
  const known: string[] = [...FOLDERS, basename(workspace.lock)];
  const foreign = ((await unlessMissing(readdir(workspace.qemu))) ?? []).some(
    (name) => !known.includes(name),
  );
  if (foreign && !(await isWorkspace(workspace))) {
    throw new TestbedError(
      'input',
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

/** What AllocDB's own tool recorded, which only ever made cloud guests. */
async function settingsInLayout(workspace: Workspace): Promise<Partial<Settings>> {
  const layout =
    (await exists(workspace.id)) && (await exists(workspace.sshConfig))
      ? undefined
      : await readLayout(workspace.layout);
  if (layout === undefined) return {};
  const { arch, base_image_url: baseImageUrl, base_image_path: baseImagePath } = layout;
  return {
    arch,
    image: 'cloud',
    baseImageUrl,
    baseImagePath,
    localClusterBin: layout.local_cluster_binary_path,
  };
}

async function missingFiles(service: Service, binary: string): Promise<Missing[]> {
  const missing: Missing[] = [];
  for (const path of hostFilesOf(service)) {
    if (await exists(path)) continue;
    missing.push(
      path === binary
        ? {
            what: `the replica binary ${path}`,
            fix: 'Name the binary with --local-cluster-bin, or try --profile etcd, which needs none.',
          }
        : {
            what: `the file ${path}`,
            fix: `Make the files that the profile ${service.name} names, or mend their paths.`,
          },
    );
  }
  return missing;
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
