import { readFile } from 'node:fs/promises';
import { unlessMissing } from '../../util/files.js';
import { runTool } from '../../util/tools.js';

const SUITES = ['bookworm', 'trixie'];

/** The release of Debian for the lean image: the host's own, where that is one that we know. */
export async function leanSuite(): Promise<string> {
  return (await hostSuite()) ?? 'bookworm';
}

/**
 * Where the host gets Debian itself from, as sources.list lines, leaving out other people's
 * repositories. With no lines, mmdebstrap uses its own default mirror.
 */
export async function aptSources(): Promise<string[]> {
  const suite = await hostSuite();
  if (suite === undefined) return [];
  const format = 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)';
  const all = await runTool('apt-get', ['indextargets', '--no-release-info', '--format', format]);
  const ours = new RegExp(` (${suite}|stable|oldstable)(-updates|-security)? main$`);
  const debian = (line: string): boolean =>
    ours.test(line) && (line.includes(` ${suite}`) || /\/debian(-security)?\/ /.test(line));
  return [...new Set(all.split('\n').filter(debian))].sort();
}

async function hostSuite(): Promise<string | undefined> {
  const release = (await unlessMissing(readFile('/etc/os-release', 'utf8'))) ?? '';
  if (!/^ID=debian$/m.test(release)) return undefined;
  return SUITES.find((suite) => release.includes(`VERSION_CODENAME=${suite}\n`));
}
