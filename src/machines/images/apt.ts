import { copyFile, mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { ignored } from '../../util/debug.js';
import { exists, namesIn } from '../../util/files.js';
import { readOsRelease } from '../../util/packages.js';
import { runTool } from '../../util/tools.js';

const SUITES = ['bookworm', 'trixie'];

/** The release of Debian for the lean image: the host's own, where that is one that we know. */
export function leanSuite(): string {
  return hostSuite() ?? 'bookworm';
}

/**
 * Where the host gets Debian itself from, as sources.list lines, leaving out other people's
 * repositories. With no lines, mmdebstrap uses its own default mirror.
 */
export async function aptSources(): Promise<string[]> {
  const suite = hostSuite();
  if (suite === undefined) return [];
  const format = 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)';
  const all = await runTool('apt-get', ['indextargets', '--no-release-info', '--format', format]);
  const ours = new RegExp(` (${suite}|stable|oldstable)(-updates|-security)? main$`);
  const debian = (line: string): boolean =>
    ours.test(line) && (line.includes(` ${suite}`) || /\/debian(-security)?\/ /.test(line));
  return [...new Set(all.split('\n').filter(debian))].sort();
}

function hostSuite(): string | undefined {
  const release = readOsRelease();
  if (!/^ID=debian$/m.test(release)) return undefined;
  return SUITES.find((suite) => release.includes(`VERSION_CODENAME=${suite}\n`));
}

const HOST_KEYS = '/etc/apt/trusted.gpg.d';
const DEBIAN_KEYS = '/usr/share/keyrings/debian-archive-keyring.gpg';

/**
 * Fills `folder` with the keys that may sign the lean image's packages: Debian's, and those that
 * the host's apt trusts. Left to itself, mmdebstrap adds Debian's only where gpg is installed.
 */
export async function collectAptKeys(folder: string): Promise<void> {
  const names = await namesIn(HOST_KEYS);
  const keys = names
    .filter((name) => /\.(gpg|asc)$/.test(name))
    .map((name) => join(HOST_KEYS, name));
  await mkdir(folder);
  for (const [index, key] of [...keys, DEBIAN_KEYS].entries()) {
    // Apt too ignores a key that it cannot read.
    await copyFile(key, join(folder, `${index}-${basename(key)}`)).catch(ignored(`copying ${key}`));
  }
}

/** What to do when the packages cannot be fetched. */
export async function fetchHint(): Promise<string> {
  return (await exists(DEBIAN_KEYS))
    ? "Check the profile's package names, and that `apt-get update` works on this host."
    : `Install the package debian-archive-keyring, since ${DEBIAN_KEYS} is missing, or give --image cloud.`;
}
