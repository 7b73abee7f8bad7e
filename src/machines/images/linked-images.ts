// A workspace reaches the cache's images through links of its own, so that it outlives the cache.
import { link, readdir, realpath, symlink } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { ignored } from '../../util/debug.js';
import { stateError } from '../../util/errors.js';
import { makeAtomically, makePrivateFolder, removeTree } from '../../util/files.js';
import { backingFileOf } from '../qemu/qcow2.js';
import type { Workspace } from '../workspace/paths.js';
import { CONTROL } from '../workspace/topology.js';
import { identityOf, type BaseImage } from './base-image.js';
import { isCachedImage } from './cache.js';

/** What the system disks are layered on, then what that is layered on. */
export type Images = readonly [BaseImage, ...BaseImage[]];

/** The name by which a layer refers to the image below it, which lies beside it. */
export const LAYER_BASE = 'base';
const LINK_NAMES = ['image', LAYER_BASE];
/** What lies beside a lean image. */
const COMPANIONS = ['vmlinux', 'vmlinuz', 'initrd', 'glibc-version', 'libraries'];

/** The file that this workspace opens for the top image. */
export function imageInUse(workspace: Workspace, [top]: Images): string {
  return isCachedImage(top.path) ? linkPath(workspace, 0) : top.path;
}

/** How a system disk names its image. A link has a relative name, which holds in any workspace. */
export function backingFor(workspace: Workspace, images: Images): { path: string; format: string } {
  const [{ path, format }] = images;
  if (!isCachedImage(path)) return { path, format };
  return { path: relative(dirname(workspace.overlay(CONTROL)), linkPath(workspace, 0)), format };
}

/** Where each image still is as it was: at its own path, or else behind the workspace's link. */
export function locateImages(
  workspace: Workspace,
  images: Images,
): Promise<(string | undefined)[]> {
  const locate = async (image: BaseImage, index: number): Promise<string | undefined> => {
    const links = isCachedImage(image.path) ? [linkPath(workspace, index)] : [];
    for (const path of [image.path, ...links]) if (await holds(path, image)) return path;
    return undefined;
  };
  return Promise.all(images.map(locate));
}

/** Makes the links that are missing or lead to another image, where the original is intact. */
export async function linkImages(workspace: Workspace, images: Images): Promise<void> {
  if (!isCachedImage(images[0].path)) return removeTree(workspace.imageLinks);
  for (const [index, image] of images.entries()) {
    const path = linkPath(workspace, index);
    if ((await holds(path, image)) || !(await holds(image.path, image))) continue;
    await makePrivateFolder(workspace.imageLinks);
    const folder = dirname(image.path);
    const names = index === 0 ? await readdir(folder) : [];
    for (const name of names.filter((each) => COMPANIONS.includes(each)))
      await linkCachedFile(join(folder, name), join(workspace.imageLinks, name));
    // Last, since it stands for the others. A user's own image stays theirs to remove.
    if (isCachedImage(image.path)) await linkCachedFile(image.path, path);
    else await makeAtomically(path, (scratch) => symlink(image.path, scratch));
  }
}

/** A hard link, which takes no room. Across file systems it can only be a symbolic one. */
export async function linkCachedFile(from: string, to: string): Promise<void> {
  const original = await realpath(from);
  await makeAtomically(to, async (scratch) => {
    await link(original, scratch).catch((error: unknown) => {
      ignored(`linking ${from}`)(error);
      return symlink(original, scratch);
    });
    // A rename onto another link to the same file would do nothing, and leave the scratch file.
    await removeTree(to);
  });
}

/** A disk on an image that has changed would be corrupt, so none is opened. */
export async function expectImages(
  workspace: Workspace,
  images: Images,
  guest: number,
): Promise<void> {
  let above = workspace.overlay(guest);
  for (const [index, image] of images.entries()) {
    // The disks and layers of earlier releases name the cache itself.
    const isDirect = (await backingFileOf(above)) === image.path;
    const path =
      isDirect || !isCachedImage(images[0].path) ? image.path : linkPath(workspace, index);
    const now = await identityOf(path);
    above = path;
    if (now === image.identity) continue;
    const message = `The base image ${image.path} ${now === undefined ? 'is gone' : 'has changed'} since the guests' disks were layered on it.`;
    const isLinked = index === 0 && (await holds(linkPath(workspace, 0), image));
    throw stateError(message, isLinked ? RESTART : recovery(image));
  }
}

const RESTART =
  'The workspace has a link to it. Run `allocdb-qemu-testbed stop`, and then `start` or `reset`.';

function recovery({ path }: BaseImage): string {
  const steps =
    'Put the old file back. Or run `allocdb-qemu-testbed stop`, `snapshot delete` for each named snapshot, and `prepare` for new system disks. The replicas keep their data.';
  if (!isCachedImage(path)) return steps;
  return `${steps} A workspace outlives the cache only if both are on one file system: ALLOCDB_TESTBED_CACHE chooses the cache's folder.`;
}

function linkPath(workspace: Workspace, index: number): string {
  return join(workspace.imageLinks, LINK_NAMES[index] ?? '');
}

async function holds(path: string, { identity }: BaseImage): Promise<boolean> {
  return (await identityOf(path)) === identity;
}
