import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../../util/digests.js';
import { packageFile } from '../../util/locations.js';

let digest: string | undefined;

/** Identifies this release's guest scripts, to tell them from those in a seed or a snapshot. */
export function scriptsDigest(): string {
  const root = packageFile('templates', 'guest');
  return (digest ??= sha256(
    JSON.stringify(
      readdirSync(root, { recursive: true, encoding: 'utf8' })
        .filter((name) => statSync(join(root, name)).isFile())
        .sort()
        .map((name) => [name, readFileSync(join(root, name), 'utf8')]),
    ),
  ));
}
