// A folder travels as one tar. A guest takes tens of milliseconds to start a program, so installing
// each file by itself would slow every boot, and an ISO keeps neither links nor long names.
import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { Header, Pax, type HeaderData } from 'tar';
import { stateError } from '../../util/errors.js';
import { listFolder, type FolderEntry } from '../profiles/host-folder.js';

const BLOCK_BYTES = 512;
const TYPES = { file: 'File', folder: 'Directory', link: 'SymbolicLink' } as const;

/** Every name begins with `./`, and root owns every entry. */
export async function writeFolderArchive(folder: string, output: string): Promise<void> {
  const entries = await listFolder(folder);
  await pipeline(blocksOf(folder, entries), createWriteStream(output, { mode: 0o600 }));
}

async function* blocksOf(folder: string, entries: FolderEntry[]): AsyncGenerator<Buffer> {
  for (const entry of entries) {
    yield headerOf(entry);
    if (entry.size === 0) continue;
    const path = join(folder, entry.path);
    let size = 0;
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      size += chunk.length;
      yield chunk;
    }
    if (size !== entry.size) {
      const hint = 'Wait until it has been written, and run the command again.';
      throw stateError(`${path} changed while it was being copied.`, hint);
    }
    yield Buffer.alloc((BLOCK_BYTES - (size % BLOCK_BYTES)) % BLOCK_BYTES);
  }
  yield Buffer.alloc(2 * BLOCK_BYTES);
}

function headerOf({ path, type, mode, size, modified, target }: FolderEntry): Buffer {
  const names = { path: `./${path}${type === 'folder' ? '/' : ''}`, linkpath: target };
  const data: HeaderData = { ...names, type: TYPES[type], mode, size, mtime: modified };
  const block = Buffer.alloc(BLOCK_BYTES);
  const needsPax = new Header({ ...data, uid: 0, gid: 0 }).encode(block);
  return needsPax ? Buffer.concat([new Pax(names).encode(), block]) : block;
}
