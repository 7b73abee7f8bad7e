import { readFile } from 'node:fs/promises';
import type { Arch } from '../../util/arch.js';
import { packageFile } from '../../util/locations.js';

const MAX_BYTES = 2 ** 16;

/**
 * A tiny program for a guest, from a folder of templates/. Its listing holds bytes in hexadecimal,
 * `@OFFSET` to move on, and comments after `#`. Zeros fill the gaps, and pad it to `bytes`.
 */
export async function assemble(name: string, arch: Arch, bytes?: number): Promise<Buffer> {
  const listing = await readFile(packageFile('templates', name, `${arch}.hex`), 'utf8');
  const program = Buffer.alloc(bytes ?? MAX_BYTES);
  let offset = 0;
  for (const word of listing.replace(/#.*/g, '').match(/\S+/g) ?? []) {
    if (word.startsWith('@')) offset = parseInt(word.slice(1), 16);
    else offset += program.write(word, offset, 'hex');
  }
  return program.subarray(0, bytes ?? offset);
}

/** The same as one word for a guest, in the form of printf's %b. */
export async function assembleEscaped(name: string, arch: Arch): Promise<string> {
  return [...(await assemble(name, arch))].map((byte) => `\\0${byte.toString(8)}`).join('');
}
