import { join } from 'node:path';
import { expectImages, linkImages } from '../../machines/images/linked-images.js';
import { scriptsDigest } from '../../machines/seed/scripts.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestIds } from '../../machines/workspace/topology.js';
import { exists } from '../../util/files.js';
import type { Context } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import { repointToLinks } from '../prepare/disks.js';
import { manifestFile, notPrepared, type Manifest } from '../prepare/manifest.js';
import { updateSeeds } from './scripts.js';

/** The workspace's manifest. If any file of the workspace is missing, `prepare` is run first. */
export async function readyManifest(workspace: Workspace, context: Context): Promise<Manifest> {
  const manifest = await manifestFile(workspace).read();
  const moved = manifest !== undefined && !workspace.isAt(manifest.root);
  if (manifest && !moved) await checkImages(workspace, manifest);
  const files = guestIds(manifest?.settings.replicas ?? 0).flatMap((id) => [
    ...workspace.disks(id),
    workspace.seedIso(id),
    // Only an update of the scripts needs the folder that the seed was made from.
    ...(manifest?.scriptsDigest === scriptsDigest()
      ? []
      : [join(workspace.seedFolder(id), 'payload', 'manifest')]),
  ]);
  if (manifest?.complete && !moved && (await Promise.all(files.map(exists))).every(Boolean))
    return updateSeeds(workspace, manifest, context);
  if (manifest === undefined && !(await exists(workspace.layout))) throw notPrepared(workspace);
  // An image that lies inside a moved workspace has moved with it, and `prepare` follows it.
  const hasImageInside = manifest?.images.some(({ path }) => path.startsWith(`${manifest.root}/`));
  if (manifest && moved && !hasImageInside) await checkImages(workspace, manifest);
  return (await import('../prepare/prepare.js')).prepareLocked(workspace, {}, context);
}

async function checkImages(workspace: Workspace, manifest: Manifest): Promise<void> {
  const { settings, images } = manifest;
  await linkImages(workspace, images);
  await repointToLinks(workspace, manifest);
  await allEnded(guestIds(settings.replicas).map((id) => expectImages(workspace, images, id)));
}
