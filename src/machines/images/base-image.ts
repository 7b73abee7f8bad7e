import { stat } from 'node:fs/promises';
import { unlessMissing } from '../../util/files.js';
import { readImageHeader } from '../qemu/qcow2.js';

/** An image that a workspace's disks are layered on, as it was when they were made. */
export interface BaseImage {
  path: string;
  format: string;
  virtualBytes: number;
  /** Changes when the file is written or replaced. Hashing it would cost seconds at every start. */
  identity: string;
}

export async function identityOf(path: string): Promise<string | undefined> {
  const stats = await unlessMissing(stat(path));
  return stats && `${stats.size}-${Math.floor(stats.mtimeMs)}`;
}

export async function describeImage(path: string): Promise<BaseImage> {
  const { format, virtualBytes } = await readImageHeader(path);
  return { path, format, virtualBytes, identity: (await identityOf(path)) ?? '' };
}
