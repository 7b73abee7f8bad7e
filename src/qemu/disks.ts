import { chmod, copyFile } from 'node:fs/promises';
import { messageOf } from '../host/errors.js';
import { makeAtomically } from '../host/files.js';
import { runTool } from '../host/tools.js';
import { allEnded, waitFor } from '../host/wait.js';

export interface DiskShape {
  bytes: number;
  backing?: { path: string; format: string };
}

/** The qcow2 snapshot that every disk has of itself as it was made. */
export const BLANK_TAG = 'blank';

/** Makes several like disks for the price of one. */
export async function createDisks(paths: string[], shape: DiskShape): Promise<void> {
  const [first, ...others] = paths;
  if (first === undefined) return;
  await makeAtomically(first, async (scratch) => {
    await createDisk(scratch, shape);
    await tagDisk(scratch, 'create', BLANK_TAG);
    await allEnded(others.map((path) => makeAtomically(path, (copy) => copyFile(scratch, copy))));
  });
}

export async function createDisk(path: string, { bytes, backing }: DiskShape): Promise<void> {
  const layer = backing ? ['-b', backing.path, '-F', backing.format] : [];
  await runTool('qemu-img', ['create', '-q', '-f', 'qcow2', ...layer, path, String(bytes)]);
  await chmod(path, 0o600);
}

/** Tells an overlay that its base image, unchanged, now has another path. */
export async function repointDisk(
  path: string,
  base: { path: string; format: string },
): Promise<void> {
  await qemuImg(['rebase', '-u', '-b', base.path, '-F', base.format, path]);
}

/** Acts on one of the snapshots inside a qcow2 file that no guest has open. */
export async function tagDisk(
  path: string,
  action: 'create' | 'apply' | 'delete',
  tag: string,
): Promise<void> {
  await qemuImg(['snapshot', `-${action.charAt(0)}`, tag, path]);
}

export async function listTags(path: string): Promise<string[]> {
  const info = JSON.parse(await qemuImg(['info', '--output=json', path])) as ImageInfo;
  return tagsIn(info);
}

/** As both qemu-img and QMP describe an image. */
export interface ImageInfo {
  snapshots?: { name: string }[];
}

export function tagsIn({ snapshots = [] }: ImageInfo): string[] {
  return snapshots.map(({ name }) => name);
}

/** A qemu-img whose parent was killed holds its disk a moment longer, so a lock is waited out. */
function qemuImg(args: string[]): Promise<string> {
  let locked: Error;
  const attempt = (): Promise<string | undefined> =>
    runTool('qemu-img', args).catch((error: Error) => {
      if (!/Failed to (get|lock)/.test(messageOf(error))) throw error;
      locked = error;
      return undefined;
    });
  return waitFor(attempt, { timeoutMs: 10_000, onTimeout: () => locked });
}
