import { open, type FileHandle } from 'node:fs/promises';
import { unlessMissing } from '../../util/files.js';

/** Where the last read of a log ended. Begin with `{}`. Each read moves it on. */
export interface LogCursor {
  /** A rotation renames the file, so its inode says which part `offset` is in. */
  inode?: number;
  offset?: number;
  /** All that was read, of a log that only its guest has. */
  seen?: Buffer;
}

/** What the parts of a log, the older first, have gained since `cursor`. */
export async function* readSince(parts: string[], cursor: LogCursor): AsyncGenerator<Buffer> {
  const files = new Map<number, FileHandle>();
  const opened: FileHandle[] = [];
  try {
    // The newer first: if a rotation comes between the two, both are the same file.
    for (const path of parts.toReversed()) {
      const file = await unlessMissing(open(path));
      if (file) opened.unshift(file);
    }
    for (const file of opened) files.set((await file.stat()).ino, file);
    const first = Math.max(0, [...files.keys()].indexOf(cursor.inode ?? NaN));
    for (const [inode, file] of [...files].slice(first)) {
      let offset = inode === cursor.inode ? (cursor.offset ?? 0) : 0;
      for await (const chunk of file.createReadStream({ start: offset, autoClose: false })) {
        offset += (chunk as Buffer).length;
        Object.assign(cursor, { inode, offset });
        yield chunk as Buffer;
      }
    }
  } finally {
    await Promise.all(opened.map((file) => file.close()));
  }
}

/** What is new in a log that was read whole. A power cut may have taken its last lines away. */
export function unseenPart(log: Buffer, cursor: LogCursor): Buffer {
  const { seen } = cursor;
  const firstChange = log.findIndex((byte, index) => byte !== seen?.[index]);
  cursor.seen = log;
  return log.subarray(firstChange === -1 ? log.length : firstChange);
}
