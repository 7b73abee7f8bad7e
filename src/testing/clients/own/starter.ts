import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { errnoOf, explain, TestbedError } from '../../../util/errors.js';
import { packageFile } from '../../../util/locations.js';

/** Writes a commented client: a module for `.mjs`, a program for `.py`. It never replaces a file. */
export async function writeStarterClient(path: string): Promise<void> {
  const extension = extname(path);
  if (extension !== '.mjs' && extension !== '.py') {
    const hint =
      'Name a file that ends in .mjs for a module, or in .py for a program to copy in any language.';
    throw new TestbedError('input', `There is no starter for a client named ${path}.`, hint);
  }
  const starter = await readFile(packageFile('templates', 'clients', `starter${extension}`));
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, starter, { flag: 'wx', mode: extension === '.py' ? 0o777 : 0o666 });
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw explain(error);
    const { path: existing = path } = error as NodeJS.ErrnoException;
    const hint = 'Name another file, or move that one away.';
    throw new TestbedError('input', `${existing} already exists.`, hint);
  }
}
