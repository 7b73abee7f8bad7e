// Large files that never change are written with no fsync, which would hold up the command for seconds.
import { open, readdir, stat, writeFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { ignored } from './debug.js';
import { exists } from './files.js';

/** This file exists once the others are known to be on the disk. */
const FLUSHED = 'flushed';
/** By then the kernel has written the files by itself, so a flush holds up no other writer. */
const FLUSH_AFTER_MS = 40_000;

/** Whether the host has restarted since `writtenMs`, with the folder's files not flushed. */
export async function mayHaveLostWrites(folder: string, writtenMs: number): Promise<boolean> {
  return !(Date.now() - writtenMs < uptime() * 1000) && !(await exists(join(folder, FLUSHED)));
}

/** Flushes and marks a folder that was written since the host's boot, so that it stays usable after the next. */
export async function flushFolder(folder: string): Promise<void> {
  if (await exists(join(folder, FLUSHED))) return;
  const { ino, mtimeMs } = await stat(folder);
  if (await mayHaveLostWrites(folder, mtimeMs)) return;
  for (const name of await readdir(folder)) {
    const file = await open(join(folder, name));
    await file.sync().finally(() => file.close());
  }
  if ((await stat(folder)).ino === ino) await writeFile(join(folder, FLUSHED), '', { mode: 0o600 });
}

export function flushLater(folder: string): void {
  setTimeout(() => void flushFolder(folder).catch(ignored(`flushing ${folder}`)), FLUSH_AFTER_MS);
}
