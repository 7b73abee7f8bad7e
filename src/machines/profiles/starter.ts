import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { errnoOf, explain, TestbedError } from '../../util/errors.js';
import { packageFile } from '../../util/locations.js';

const SCHEMA = 'profile.schema.json';

/** Writes a commented profile that works as it stands. It never replaces a file. */
export async function writeStarterProfile(path: string): Promise<void> {
  const starter = await readFile(packageFile('templates', 'profiles', 'starter.yaml'), 'utf8');
  const schema = pathToFileURL(packageFile('templates', 'profiles', SCHEMA)).href;
  try {
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, starter.split(SCHEMA).join(schema), { flag: 'wx' });
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw explain(error);
    const { path: existing = path } = error as NodeJS.ErrnoException;
    const hint = 'Name another file, or move that one away.';
    throw new TestbedError('input', `${existing} already exists.`, hint);
  }
}
