// The seeds of a cluster that boots for the cache. They are the workspace's, but for the keys.
import { randomBytes, randomUUID } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { copyFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { sha256 } from '../../util/digests.js';
import { exists, makePrivateFolder, readIfExists, removeTree } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import { ensureKeyPair, publicKey } from '../ssh/keys.js';
import type { Workspace } from '../workspace/paths.js';
import { CONTROL, guestIds } from '../workspace/topology.js';
import { seedDigestOf, seedFiles, writeSeedFolder } from './build.js';
import { buildIso } from './iso.js';
import type { SeedRequest } from './payload.js';

const PRIVATE_KEY = /-----BEGIN [A-Z ]*KEY-----[^]*?-----END [A-Z ]*KEY-----/g;
/** What precedes the 32 bytes of an ed25519 key, in the encoding of RFC 8709. */
const ED25519 = Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20', 'latin1');

/**
 * A digest of all that the seeds hold but their keys. Undefined if they are not as this release
 * makes them. `service` is the digest of the service, which covers the files from the host.
 */
export async function keylessDigest(
  request: SeedRequest,
  service: string,
): Promise<string | undefined> {
  const { workspace } = request;
  const ids = guestIds(request.service.replicas.length);
  const paths = [workspace.userKey, workspace.controlKey, ...ids.map(workspace.hostKey)];
  const keys = await Promise.all(paths.map(publicKey));
  const withoutKeys = async (id: number): Promise<string | undefined> => {
    const files = await seedFiles(request, id);
    const built = await readIfExists(workspace.seedDigest(id));
    if (built !== seedDigestOf(files, service)) return undefined;
    const text = JSON.stringify(files, (name, value: unknown) =>
      name === 'hostPath' ? '' : value,
    );
    return keys.reduce((rest, key) => rest.replaceAll(key, ''), text.replace(PRIVATE_KEY, ''));
  };
  const seeds = await Promise.all(ids.map(withoutKeys));
  return seeds.includes(undefined) ? undefined : sha256(JSON.stringify([service, seeds]));
}

/** Nobody can log in to a guest that boots from one of these, and none holds a key that another accepts. */
export async function buildThrowawaySeeds(
  request: SeedRequest,
  signal?: AbortSignal,
): Promise<void> {
  const { workspace } = request;
  const { throwaway } = workspace;
  const ids = guestIds(request.service.replicas.length);
  await removeThrowawaySeeds(workspace);
  await makePrivateFolder(throwaway.folder('ssh'));
  await ensureKeyPair(throwaway.hostKey(CONTROL), 'throwaway');
  for (const id of ids.slice(1))
    for (const end of ['', '.pub'])
      await copyFile(throwaway.hostKey(CONTROL) + end, throwaway.hostKey(id) + end);
  await writeFile(throwaway.controlKey, '', { mode: 0o600 });
  for (const path of [throwaway.userKey, throwaway.controlKey]) {
    const ownerless = Buffer.concat([ED25519, randomBytes(32)]).toString('base64');
    await writeFile(`${path}.pub`, `ssh-ed25519 ${ownerless}\n`, { mode: 0o600 });
  }

  const build = async (id: number): Promise<void> => {
    const files = await seedFiles({ ...request, workspace: throwaway }, id);
    // As `prepare` copied them: the originals may have changed since.
    for (const [name, file] of Object.entries(files))
      if ('hostPath' in file) files[name] = { hostPath: join(workspace.seedFolder(id), name) };
    files['payload/stamp'] = { content: `${randomUUID()}\n` };
    const folder = throwaway.seedFolder(id);
    const iso = throwaway.seedIso(id);
    await writeSeedFolder(folder, files);
    await buildIso(folder, iso, signal);
    await rm(folder, { recursive: true });
    const [ours, own] = await Promise.all([stat(iso), stat(workspace.seedIso(id))]);
    await truncate(iso, Math.max(ours.size, own.size));
  };
  await allEnded(ids.map(build));
}

/**
 * QEMU keeps the file that it opened, and a guest reads it at every boot. So the workspace's seed
 * is written over a throwaway one, which has room for it.
 */
export async function replaceThrowawaySeed(workspace: Workspace, id: number): Promise<void> {
  const iso = workspace.throwaway.seedIso(id);
  if (!(await exists(iso))) return;
  await pipeline(createReadStream(workspace.seedIso(id)), createWriteStream(iso, { flags: 'r+' }));
}

export function removeThrowawaySeeds(workspace: Workspace): Promise<void> {
  return removeTree(workspace.throwaway.root);
}
