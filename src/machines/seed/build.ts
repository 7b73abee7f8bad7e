import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { chmod, copyFile, mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { sha256 } from '../../util/digests.js';
import { exists, readIfExists, removeTree, writeAtomically } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import { hashPath, isHostFolder } from '../profiles/host-folder.js';
import type { Service } from '../profiles/service.js';
import { guestIds } from '../workspace/topology.js';
import { buildIso } from './iso.js';
import { noCloudFiles } from './nocloud.js';
import { payloadFiles, type SeedFiles, type SeedRequest } from './payload.js';

/** The files and folders of the host that a service puts into guests. */
export function hostFilesOf(service: Service): string[] {
  const files = [service.control, ...service.replicas].flatMap((guest) => guest.files);
  return [...new Set(files.flatMap((file) => ('hostPath' in file ? [file.hostPath] : [])))];
}

/** Changes with anything that the service puts into a guest, but not with where it came from. */
export async function serviceDigest(service: Service): Promise<string> {
  const digests = new Map<unknown, string>();
  for (const path of hostFilesOf(service)) digests.set(path, await hashPath(path));
  return sha256(
    JSON.stringify(
      { ...service, diagnostics: undefined, client: undefined },
      (key, value: unknown) => (key === 'hostPath' ? digests.get(value) : value),
    ),
  );
}

/** Writes each guest's seed folder and ISO, unless they would come out as they are. */
export async function buildSeeds(
  request: SeedRequest,
  digest: string,
  signal?: AbortSignal,
): Promise<void> {
  const { workspace, service } = request;
  const build = async (id: number): Promise<void> => {
    const files = await seedFiles(request, id);
    const wanted = seedDigestOf(files, digest);
    const folder = workspace.seedFolder(id);
    const current = await readIfExists(workspace.seedDigest(id));
    const whole = (await exists(workspace.seedIso(id))) && (await exists(join(folder, 'payload')));
    if (current === wanted && whole) return;
    await rm(workspace.seedDigest(id), { force: true });
    await removeTree(join(folder, 'payload'));
    // New for each build, so that a guest installs it whatever `deploy` has put there meanwhile.
    await writeSeedFolder(folder, { ...files, 'payload/stamp': { content: `${randomUUID()}\n` } });
    await buildIso(folder, workspace.seedIso(id), signal);
    await writeAtomically(workspace.seedDigest(id), wanted);
  };
  await allEnded(guestIds(service.replicas.length).map(build));
}

/** All of a guest's seed but its stamp. */
export async function seedFiles(request: SeedRequest, id: number): Promise<SeedFiles> {
  return { ...(await noCloudFiles(request, id)), ...(await payloadFiles(request, id)) };
}

/** What is stored beside a seed. `service` is the digest of the service. */
export function seedDigestOf(files: SeedFiles, service: string): string {
  return sha256(service + JSON.stringify(files));
}

export async function writeSeedFolder(folder: string, files: SeedFiles): Promise<void> {
  const paths = Object.keys(files).map((name) => dirname(join(folder, name)));
  for (const path of new Set(paths)) await mkdir(path, { recursive: true, mode: 0o700 });
  await allEnded(
    Object.entries(files).map(async ([name, file]) => {
      const path = join(folder, name);
      if ('content' in file) return writeFile(path, file.content, { mode: 0o600 });
      if (await isHostFolder(file.hostPath))
        return (await import('./folder-archive.js')).writeFolderArchive(file.hostPath, path);
      await copyFile(file.hostPath, path, constants.COPYFILE_FICLONE);
      await chmod(path, 0o600);
    }),
  );
}
