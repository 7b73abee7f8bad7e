import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { unlessMissing } from '../../util/files.js';
import { Workspace } from './paths.js';

/** The testbeds that a hunt with several jobs has made of this one. They outlive a hunt that is killed. */
export async function copiesOf({ copies }: Workspace): Promise<Workspace[]> {
  const names = (await unlessMissing(readdir(copies))) ?? [];
  return names
    .filter((name) => /^\d+$/.test(name))
    .map((name) => new Workspace(join(copies, name)));
}
