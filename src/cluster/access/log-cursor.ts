import { open, type FileHandle } from 'node:fs/promises';
import { unlessMissing } from '../../util/files.js';

/** Where the last read of a log ended. Begin with `{}`. Each read moves it on. */
export interface LogCursor {
  /** A rotation renames the file, so its inode says which part `offset` is in. */
  inode?: number;
  offset?: number;
  /** Set once rotations have removed a part, perhaps before all of it had been read. */
  missed?: true;
  /** All that was read, of a log that only its guest has. */
  seen?: Buffer;
}

const CHUNK_BYTES = 256 * 1024;

/**
 * What the parts of a log, the older first, have gained since `cursor`. Each new part is opened as soon
 * as it appears, so a reader that lags behind a flood of log loses nothing to rotations.
 */
export async function* readSince(
  paths: string[],
  cursor: LogCursor,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  const parts = new Map<number, FileHandle>();
  try {
    await openNewParts(paths, parts, cursor);
    let isRead = cursor.inode !== undefined && parts.has(cursor.inode);
    // This also comes to the parts that are added meanwhile.
    for (const [part, file] of parts) {
      isRead &&= part !== cursor.inode;
      if (isRead) continue;
      if (part !== cursor.inode) Object.assign(cursor, { inode: part, offset: 0 });
      for (let count = CHUNK_BYTES; count === CHUNK_BYTES;) {
        signal?.throwIfAborted();
        const { offset = 0 } = cursor;
        const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
        count = (await file.read(buffer, 0, CHUNK_BYTES, offset)).bytesRead;
        cursor.offset = offset + count;
        if (count > 0) yield buffer.subarray(0, count);
        if (count === CHUNK_BYTES) await openNewParts(paths, parts, cursor);
      }
    }
  } finally {
    await Promise.all([...parts.values()].map((file) => file.close()));
  }
}

async function openNewParts(
  paths: string[],
  parts: Map<number, FileHandle>,
  cursor: LogCursor,
): Promise<void> {
  const newest = [...parts.keys()].at(-1) ?? cursor.inode;
  const found: [inode: number, file: FileHandle][] = [];
  // The newer first: if a rotation comes between the two, both are the same file.
  for (const path of paths.toReversed()) {
    const file = await unlessMissing(open(path));
    if (file === undefined) continue;
    const { ino, size } = await file.stat();
    // A new file may get the inode of one that a rotation has removed.
    if (ino === cursor.inode && size < (cursor.offset ?? 0))
      Object.assign(cursor, { inode: undefined, missed: true });
    found.unshift([ino, file]);
  }
  if (newest !== undefined && !found.some(([part]) => part === newest)) cursor.missed = true;
  for (const [part, file] of found) {
    if (parts.has(part)) await file.close();
    else parts.set(part, file);
  }
}

/** What is new in a log that was read whole. A power cut may have taken its last lines away. */
export function unseenPart(log: Buffer, cursor: LogCursor): Buffer {
  const { seen } = cursor;
  const firstChange = log.findIndex((byte, index) => byte !== seen?.[index]);
  cursor.seen = log;
  return log.subarray(firstChange === -1 ? log.length : firstChange);
}
