import { dirname, join } from 'node:path';
import { ignored } from '../../util/debug.js';
import { shortDigest } from '../../util/digests.js';
import { makePrivateFolder, readIfExists, writeAtomically } from '../../util/files.js';
import { cacheFolder } from '../../util/locations.js';

/** Part of every key, so releases that store answers differently never read each other's. */
const FORMAT = 1;

/** Where the answer to a slow question about this host is kept, for as long as `key` holds. */
export function cachedAnswerPath(question: string, key: unknown): string {
  const hash = shortDigest(JSON.stringify([FORMAT, key]));
  return join(cacheFolder(), 'host', `${question}-${hash}.txt`);
}

/** Undefined where there is no answer to be read, for whatever reason: it can be found again. */
export async function readCachedAnswer(file: string): Promise<string | undefined> {
  return (await readIfExists(file).catch(ignored(`reading ${file}`)))?.trim() || undefined;
}

/** A cache that is full or read-only only makes the next command slower. */
export async function writeCachedAnswer(file: string, answer: string): Promise<void> {
  await makePrivateFolder(dirname(file))
    .then(() => writeAtomically(file, `${answer}\n`))
    .catch(ignored(`writing ${file}`));
}
