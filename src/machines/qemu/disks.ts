import { chmod, copyFile } from 'node:fs/promises';
import { messageOf } from '../../util/errors.js';
import { makeAtomically, readRange } from '../../util/files.js';
import { runTool } from '../../util/tools.js';
import { allEnded, waitFor } from '../../util/wait.js';

export interface DiskShape {
  bytes: number;
  backing?: { path: string; format: string };
}

/** The qcow2 snapshot that every disk has of itself as it was made. */
export const BLANK_TAG = 'blank';

/** Room for some ten thousand snapshots. */
const MAX_TABLE_BYTES = 2 ** 20;

/** Makes one disk with qemu-img, and copies it for the other paths. */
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
  // Without the base image, so that a snapshot can be deleted once that is gone.
  const alone = { driver: 'qcow2', backing: null, file: { driver: 'file', filename: path } };
  const disk = action === 'delete' ? `json:${JSON.stringify(alone)}` : path;
  await qemuImg(['snapshot', `-${action.charAt(0)}`, tag, disk]);
}

/**
 * Reads the snapshot table of QEMU's docs/interop/qcow2. That takes no process and no lock, and
 * QEMU writes the table through, so it serves for a disk that is in use too.
 */
export async function listTags(path: string): Promise<string[]> {
  const header = await readRange(path, 0, 72);
  if (header.length < 72 || header.toString('latin1', 0, 3) !== 'QFI') return [];
  const table = await readRange(path, Number(header.readBigUInt64BE(64)), MAX_TABLE_BYTES);
  const names: string[] = [];
  for (let at = 0; names.length < header.readUInt32BE(60) && at + 40 <= table.length;) {
    const start = at + 40 + table.readUInt32BE(at + 36) + table.readUInt16BE(at + 12);
    const end = start + table.readUInt16BE(at + 14);
    names.push(table.toString('utf8', start, end));
    at = Math.ceil(end / 8) * 8;
  }
  return names;
}

/** A qemu-img whose parent was killed holds its disk a moment longer, so this waits for the lock. */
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
