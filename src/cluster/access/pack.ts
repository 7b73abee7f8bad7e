import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { WriteEntry } from 'tar';

const RECORD_BYTES = 10_240;
const END_BYTES = 1024;

/**
 * A tar of `name` in `cwd`, padded to whole records. Entries are written one at a time, because
 * node-tar's packer deadlocks on hard links. As with `cp -R`, each link becomes a file of its own.
 */
export async function* pack(cwd: string, name: string): AsyncGenerator<Buffer> {
  let size = END_BYTES;
  for await (const chunk of entries(cwd, `./${name}`)) {
    size += chunk.length;
    yield chunk;
  }
  yield Buffer.alloc(END_BYTES + ((RECORD_BYTES - (size % RECORD_BYTES)) % RECORD_BYTES));
}

async function* entries(cwd: string, path: string): AsyncGenerator<Buffer> {
  const entry = new WriteEntry(path, { cwd, portable: true, strict: true, maxReadSize: 2 ** 20 });
  yield* entry;
  if (entry.type !== 'Directory') return;
  for (const child of await readdir(join(cwd, path))) yield* entries(cwd, `${path}/${child}`);
}
