import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { packageFile } from '../../util/locations.js';
import { writeNewFile } from '../../util/output.js';

const SCHEMA = 'profile.schema.json';

/** Writes a commented profile that works as it stands. It never replaces a file. */
export async function writeStarterProfile(path: string): Promise<void> {
  const starter = await readFile(packageFile('templates', 'profiles', 'starter.yaml'), 'utf8');
  const schema = pathToFileURL(packageFile('templates', 'profiles', SCHEMA)).href;
  await writeNewFile(path, starter.split(SCHEMA).join(schema));
}
