import { open, stat, type FileHandle } from 'node:fs/promises';
import { unlessMissing } from '../../util/files.js';
import { sleep } from '../../util/wait.js';

const CHUNK_BYTES = 256 * 1024;
const POLL_MS = 200;

export interface LogFile {
  path: string;
  /** Where a rotation moves it. */
  older?: string;
  follow?: boolean;
  signal?: AbortSignal;
}

/** The older part, then the file. Followed, a file that is replaced is read out before the new one. */
export async function* readLogFile(log: LogFile): AsyncGenerator<Buffer> {
  const { path, older, follow, signal } = log;
  // The newer first: if a rotation comes between the two, both are the same file.
  let file = await unlessMissing(open(path));
  let before: FileHandle | undefined;
  try {
    before = older === undefined ? undefined : await unlessMissing(open(older));
    if (before && (await inodeOf(before)) !== (await inodeOf(file))) {
      if (file) yield* readRest(before, signal);
      else {
        file = before;
        before = undefined;
      }
    }
    for (;;) {
      const named = await unlessMissing(stat(path));
      const isReplaced = named !== undefined && named.ino !== (await inodeOf(file));
      if (file) yield* readRest(file, signal);
      if (isReplaced) {
        await file?.close();
        file = await unlessMissing(open(path));
      } else if (follow) await sleep(POLL_MS, signal);
      else return;
    }
  } finally {
    await Promise.all([file?.close(), before?.close()]);
  }
}

async function inodeOf(file: FileHandle | undefined): Promise<number | undefined> {
  return (await file?.stat())?.ino;
}

async function* readRest(file: FileHandle, signal?: AbortSignal): AsyncGenerator<Buffer> {
  for (let count = CHUNK_BYTES; count === CHUNK_BYTES;) {
    signal?.throwIfAborted();
    const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
    count = (await file.read(buffer, 0, CHUNK_BYTES, null)).bytesRead;
    if (count > 0) yield buffer.subarray(0, count);
  }
}
