import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { makePrivateFolder, partialPath, sweepPartials } from '../../util/files.js';

/** On disk, unlike /tmp on some hosts, and free of the characters that apt cannot take in a path. */
const PARENT = '/var/tmp';

/** Gives `work` an empty private folder. One that a killed build left is removed by the next. */
export async function withBuildFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const name = `allocdb-testbed-${process.getuid?.()}`;
  await sweepPartials(PARENT, name);
  const folder = partialPath(join(PARENT, name));
  await makePrivateFolder(folder);
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
