import { randomUUID } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import { writeSeedFolder } from './build.js';
import { buildIso } from './iso.js';
import { payloadFiles, type SeedFiles, type SeedRequest } from './payload.js';

const MANIFEST = 'payload/manifest';

/**
 * Puts this release's scripts into a seed that another made. The service's files stay as `prepare`
 * copied them: the originals may have changed since, or be gone.
 */
export async function updateSeed(
  request: SeedRequest,
  id: number,
  signal?: AbortSignal,
): Promise<void> {
  const { workspace, service } = request;
  const folder = workspace.seedFolder(id);
  const { files } = service.replicas.find((each) => each.id === id) ?? service.control;
  const kept = (await readFile(join(folder, MANIFEST), 'utf8'))
    .split('\n')
    .filter((line) => /^\d/.test(line) && files.some(({ to }) => line.endsWith(` ${to}`)));
  const own = await ownPayload(request, id);
  // The service's files keep their numbers, so ours get a letter.
  const written: SeedFiles = { 'payload/stamp': { content: `${randomUUID()}\n` } };
  let lines: string[] = [];
  for (const [name, file] of Object.entries(own)) {
    if (name === MANIFEST && 'content' in file) lines = file.content.trimEnd().split('\n');
    else written[name.replace('payload/files/', '$&t')] = file;
  }
  await rm(workspace.seedDigest(id), { force: true });
  await writeSeedFolder(folder, written);
  const manifest = [...lines.map((line) => `t${line}`), ...kept];
  await writeAtomically(join(folder, MANIFEST), `${manifest.join('\n')}\n`);
  await buildIso(folder, workspace.seedIso(id), signal);
}

/**
 * What the `deploy` verb takes to update the scripts of a running guest. A guest that runs an older
 * service than the manifest's keeps its settings, which name that service's folders.
 */
export async function updatePayload(
  request: SeedRequest,
  id: number,
  sameService: boolean,
): Promise<SeedFiles> {
  const files = await ownPayload(request, id);
  if (!sameService) delete files['payload/lib/guest.conf'];
  return {
    ...files,
    'payload/boot.sh': { hostPath: packageFile('templates', 'guest', 'update.sh') },
  };
}

/** A payload without the service's files and commands. */
async function ownPayload(request: SeedRequest, id: number): Promise<SeedFiles> {
  const { control, replicas } = request.service;
  const service = {
    ...request.service,
    control: { ...control, files: [] },
    replicas: replicas.map((replica) => ({ ...replica, files: [] })),
  };
  const files = Object.entries(await payloadFiles({ ...request, service }, id));
  return Object.fromEntries(files.filter(([name]) => !name.startsWith('payload/lib/command-')));
}
