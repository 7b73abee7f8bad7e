import { chmod, rename } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { hostArch } from '../../util/arch.js';
import { makeAtomically, makePrivateFolder, removeTree, sweepPartials } from '../../util/files.js';
import { missingError } from '../../util/prerequisites.js';
import { findTool, runTool } from '../../util/tools.js';

/** In order of preference. */
const ISO_BUILDERS = ['hdiutil', 'mkisofs', 'genisoimage', 'xorriso'] as const;

/** cloud-init finds a NoCloud seed by this label. */
const LABEL = 'cidata';

/** The name of the program that `buildIso` would run. */
export function findIsoBuilder(platform = process.platform): string | undefined {
  return ISO_BUILDERS.find(
    (name) => (name !== 'hdiutil' || platform === 'darwin') && findTool(name) !== undefined,
  );
}

/** Packs what is in `folder` into a seed ISO, which is private and either whole or untouched. */
export async function buildIso(
  folder: string,
  output: string,
  signal?: AbortSignal,
  platform = process.platform,
): Promise<void> {
  const builder = findIsoBuilder(platform);
  if (builder === undefined) {
    const what = `an ISO builder (${ISO_BUILDERS.join(', ')})`;
    throw missingError([{ what, need: 'iso-builder' }], hostArch());
  }
  await sweepPartials(dirname(output));
  await makeAtomically(resolve(output), async (scratch) => {
    // Seeds hold keys and builders obey the umask, so they write inside a private folder. The name
    // there ends in .iso, or hdiutil would add that.
    const privateFolder = `${scratch}.d`;
    const iso = join(privateFolder, 'seed.iso');
    try {
      await makePrivateFolder(privateFolder);
      const options = { cwd: folder, signal, timeoutMs: 600_000 };
      await runTool(builder, builderArguments(builder, iso), options);
      await chmod(iso, 0o600);
      await rename(iso, scratch);
    } finally {
      await removeTree(privateFolder);
    }
  });
}

/**
 * The source is the working folder, since mkisofs can take a `=` in a path for a graft point. It is
 * grafted to the root explicitly, or xorriso would expand `.` and fail on that same `=`.
 */
function builderArguments(builder: string, iso: string): string[] {
  if (builder === 'hdiutil') {
    // Unless file systems are named it adds HFS+, which hides the label from the guest.
    return ['makehybrid', '-iso', '-joliet', '-default-volume-name', LABEL, '-o', iso, '.'];
  }
  const mode = builder === 'xorriso' ? ['-no_rc', '-as', 'mkisofs'] : [];
  // -D leaves deep folders where they are.
  const names = ['-input-charset', 'utf-8', '-J', '-joliet-long', '-r', '-D'];
  return [...mode, '-quiet', '-V', LABEL, ...names, '-o', iso, '-graft-points', '/=.'];
}
