import { isAtLeast, NEWER_QEMU_FIX, OLDEST_QEMU } from '../../machines/qemu/version.js';
import { isUnderRosetta, ROSETTA_FIX, type Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { prerequisiteError } from '../../util/errors.js';
import { readOsRelease, type PackageManager } from '../../util/packages.js';
import { findTool, runTool } from '../../util/tools.js';

const OLDEST_NODE = '20.19';
const PLATFORMS: NodeJS.Platform[] = ['linux', 'darwin', 'freebsd', 'netbsd', 'openbsd'];
/** The first release of each system whose own QEMU is new enough. */
const FIRST_RELEASES = new Map([
  ['debian', '12'],
  ['ubuntu', '23.04'],
]);

/** Refuses a system on which no package would help. */
export function checkSystem(): void {
  const refuse = (message: string, hint: string): never => {
    throw prerequisiteError(message, hint);
  };
  const { platform, versions } = process;
  if (!PLATFORMS.includes(platform))
    refuse(
      `The testbed does not run on ${platform}.`,
      'Use Linux or macOS. On Windows, use WSL 2.',
    );
  if (isUnderRosetta())
    refuse(
      'Node.js runs under Rosetta, so guests would be slow, emulated x86_64 ones.',
      ROSETTA_FIX,
    );
  if (!isAtLeast(versions.node, OLDEST_NODE))
    refuse(`Node.js ${versions.node} is too old.`, `Install version ${OLDEST_NODE} or later.`);
}

/** Refuses a host whose package manager would install a QEMU that is too old. */
export async function checkQemuCandidate(
  arch: Arch,
  manager: PackageManager | undefined,
  osRelease = readOsRelease(),
): Promise<void> {
  const names = manager?.packages.qemu;
  if (manager?.install[0] !== 'apt-get' || typeof names !== 'object') return;
  const candidate = await aptCandidate(names[arch]);
  const field = (key: string): string =>
    new RegExp(`^${key}="?([^"\\r\\n]*)`, 'm').exec(osRelease)?.[1] ?? '';
  // Before its first `apt-get update`, a host knows of no candidate.
  const first = FIRST_RELEASES.get(field('ID'));
  const release = field('VERSION_ID');
  const tooOld = candidate
    ? !isAtLeast(candidate, OLDEST_QEMU)
    : first !== undefined && release !== '' && !isAtLeast(release, first);
  if (!tooOld) return;
  const offer = candidate
    ? `apt offers QEMU ${candidate}`
    : `${field('ID')} ${release} has an old QEMU`;
  const message = `${offer}, and the guests' networks need ${OLDEST_QEMU} or later.`;
  throw prerequisiteError(message, NEWER_QEMU_FIX);
}

async function aptCandidate(name: string): Promise<string | undefined> {
  if (findTool('apt-cache') === undefined) return undefined;
  const policy = await runTool('apt-cache', ['policy', name], { env: { LC_ALL: 'C' } }).catch(
    ignored('asking apt for its QEMU'),
  );
  return /^\s*Candidate: (?:\d+:)?(\d+\.\d+)/m.exec(policy ?? '')?.[1];
}

export interface Finding {
  check: string;
  /** Only `failed` keeps a testbed from starting. */
  outcome: 'ok' | 'warning' | 'failed';
  detail: string;
  fix?: string;
}
