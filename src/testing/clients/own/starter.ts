import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { inputError } from '../../../util/errors.js';
import { packageFile } from '../../../util/locations.js';
import { writeNewFile } from '../../../util/output.js';

/** Writes a commented client: a module for `.mjs`, a program for `.py`. It never replaces a file. */
export async function writeStarterClient(path: string): Promise<void> {
  const extension = extname(path);
  if (extension !== '.mjs' && extension !== '.py') {
    const hint =
      'Name a file that ends in .mjs for a module, or in .py for a program to copy in any language.';
    throw inputError(`There is no starter for a client named ${path}.`, hint);
  }
  const starter = await readFile(packageFile('templates', 'clients', `starter${extension}`));
  await writeNewFile(path, starter, extension === '.py' ? 0o777 : 0o666);
}
