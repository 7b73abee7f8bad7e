import { link, rename, rm, stat } from 'node:fs/promises';
import type { VirtualMachine } from '../../machines/guests/interface.js';
import type { RamBlock, RamFile } from '../../machines/qemu/ram.js';
import { snapshotFiles } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import { unlessMissing } from '../../util/files.js';
import { mayHaveLostWrites } from '../../util/flush.js';
import { allEnded } from '../../util/wait.js';
import type { GuestAccess } from '../faults/guest-access.js';

/** A file of main memory. Others may have a link to it, so it is known by its inode and its age. */
interface SavedRam extends RamBlock {
  inode: number;
  modified: number;
}

export interface SavedMemory {
  /** The size of each guest's migration stream, by id. Null for a guest that was off. */
  memoryBytes: (number | null)[];
  /** By id, for guests whose main memory is in a file beside that stream. */
  ram?: (SavedRam | null)[];
}

export interface MemoryOptions {
  /** Puts main memory in files of its own, which a restore maps instead of reading. */
  mapped?: boolean;
  /** The folder of an earlier save of these guests. Its files of main memory are shared. */
  base?: string;
}

/** Saves the memory of those guests that run, which must be paused. */
export async function saveMemory(
  machines: readonly VirtualMachine[],
  folder: string,
  { mapped, base }: MemoryOptions,
  signal: AbortSignal,
): Promise<SavedMemory> {
  const save = async (machine: VirtualMachine): Promise<[number | null, SavedRam | null]> => {
    if (!machine.running) return [null, null];
    const file = snapshotFiles.memory(folder, machine.id);
    const path = snapshotFiles.ram(folder, machine.id);
    const existing = mapped === true && base !== undefined && (await share(base, path, machine.id));
    const block = await machine.saveMemory(file, signal, mapped ? { path, existing } : undefined);
    const { size } = await stat(file);
    if (block === undefined) return rm(path, { force: true }).then(() => [size, null]);
    // Under another name, a release that maps nothing cannot take it for the whole memory.
    await rename(file, snapshotFiles.state(folder, machine.id));
    const { ino: inode, mtimeMs: modified } = await stat(path);
    return [size, { ...block, inode, modified }];
  };
  const saved = await allEnded(machines.map(save));
  return {
    memoryBytes: saved.map(([bytes]) => bytes),
    ...(mapped && { ram: saved.map(([, ram]) => ram) }),
  };
}

/** False where there is no such file, or it is on another file system. */
async function share(base: string, path: string, id: number): Promise<boolean> {
  const linked = link(snapshotFiles.ram(base, id), path).then(() => true);
  return (await linked.catch(ignored('sharing saved memory'))) ?? false;
}

/** What QEMU loads, and what it maps first. */
export function memoryFiles(
  folder: string,
  saved: SavedMemory,
  id: number,
): { stream: string; ram?: RamFile } {
  const ram = saved.ram?.[id];
  if (!ram) return { stream: snapshotFiles.memory(folder, id) };
  return {
    stream: snapshotFiles.state(folder, id),
    ram: { name: ram.name, bytes: ram.bytes, path: snapshotFiles.ram(folder, id) },
  };
}

/** Launches a guest that is off with its saved memory, and leaves it paused. */
export async function loadMemory(
  access: GuestAccess,
  folder: string,
  saved: SavedMemory,
  id: number,
): Promise<void> {
  const { stream, ram } = memoryFiles(folder, saved, id);
  await access.guests.launch(id, { incoming: true, ram });
  await access.reattach(id);
  await access.guests.machine(id).loadMemory(stream);
}

/** What is wrong with a guest's files, as far as shows without reading them. */
export async function memoryDamage(
  folder: string,
  saved: SavedMemory,
  id: number,
): Promise<string | undefined> {
  const bytes = saved.memoryBytes[id];
  const ram = saved.ram?.[id];
  const { stream } = memoryFiles(folder, saved, id);
  const written = await unlessMissing(stat(stream));
  if (bytes !== null && written?.size !== bytes) return `${stream} is missing or cut short`;
  if (!ram || !written) return undefined;
  const path = snapshotFiles.ram(folder, id);
  const now = await unlessMissing(stat(path));
  if (now?.size !== ram.bytes) return `${path} is missing or cut short`;
  // Pages that never reached the disk read as zeros, which no load would notice.
  if (await mayHaveLostWrites(folder, written.mtimeMs))
    return `the host went down before ${path} was known to be on its disk`;
  // A copy of the workspace has other inodes, and times of its own.
  return now.ino === ram.inode && now.mtimeMs !== ram.modified
    ? `${path} has been written to since`
    : undefined;
}

/** What the files take on disk, whether or not others share them. */
export async function savedBytes(folder: string, saved: SavedMemory): Promise<number> {
  const sizes = saved.memoryBytes.map(async (bytes, id) => {
    const ram = saved.ram?.[id] && (await unlessMissing(stat(snapshotFiles.ram(folder, id))));
    return (bytes ?? 0) + (ram?.blocks ?? 0) * 512;
  });
  return (await Promise.all(sizes)).reduce((sum, bytes) => sum + bytes, 0);
}
