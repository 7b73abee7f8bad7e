import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { packageFile } from '../../src/util/locations.js';
import { scratchFolder } from './scratch.js';

const COMMIT = 'cdaaa91';

/** Builds the first release from git's history, and returns its command line's path. */
export async function buildFirstRelease(skip) {
  const git = (...args) => execa('git', args, { cwd: packageFile(), reject: false });
  if ((await git('cat-file', '-e', `${COMMIT}^{commit}`)).failed) {
    const reason = `Upgrades were NOT tested: this clone lacks ${COMMIT}. Run \`git fetch --unshallow\`.`;
    process.stderr.write(`${reason}\n`);
    skip(reason);
  }
  const folder = scratchFolder();
  await git('archive', '-o', join(folder, 'source.tar'), COMMIT);
  await execa('tar', ['-xf', 'source.tar'], { cwd: folder });
  symlinkSync(packageFile('node_modules'), join(folder, 'node_modules'));
  await execa(process.execPath, ['esbuild.config.js'], { cwd: folder });
  return join(folder, 'dist', 'bundle', 'cli.cjs');
}
