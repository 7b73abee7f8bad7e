import { join } from 'node:path';
import { namesIn } from '../../util/files.js';
import { Workspace } from './paths.js';

/** The testbeds that a hunt with several jobs has made of this one. They outlive a hunt that is killed. */
export async function copiesOf({ copies }: Workspace): Promise<Workspace[]> {
  const names = await namesIn(copies);
  return names
    .filter((name) => /^\d+$/.test(name))
    .map((name) => new Workspace(join(copies, name)));
}
