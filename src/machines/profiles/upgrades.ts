// The second builds that --upgrade-to names.
import { posix } from 'node:path';
import { inputError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import type { Binaries, FilePlan } from './files.js';
import { shown } from './place.js';
import type { Source } from './source.js';

/** templates/guest/lib/operations.sh has this path too. */
const SECOND_BUILDS = '/usr/local/lib/testbed-builds/second';

export interface Upgrade {
  /** Where the first build is in a replica. */
  path: string;
  /** Installs the second one beside it. */
  plan: FilePlan;
}

export function planUpgrades(source: Source, upgradeTo: Binaries = {}): Upgrade[] {
  const paths = replicaBinaries(source);
  const names = paths.map((path) => posix.basename(path));
  return Object.entries(upgradeTo).map(([name, hostPath]) => {
    const path = paths[names.indexOf(name)];
    if (path === undefined) {
      const known =
        names.length === 0
          ? 'Declare the program under `binaries`.'
          : `Give --upgrade-to NAME=PATH, where NAME is ${names.join(' or ')}.`;
      throw inputError(
        `The replicas of the ${source.profile.name} profile have no binary ${shown(name)} to upgrade.`,
        `${didYouMean(name, names)}${known} If the workspace remembers an old name, --upgrade-to none forgets it.`,
      );
    }
    const to = `${SECOND_BUILDS}/${name}`;
    return { path, plan: { keys: [], to, on: 'replicas', mode: 0o755, body: { hostPath } } };
  });
}

/** Where the profile's `binaries` and its `{{binary}}` are installed on every replica. */
function replicaBinaries({ profile: { binaries, files } }: Source): string[] {
  const named = Array.isArray(binaries)
    ? binaries
    : Object.entries(binaries).flatMap(([name, given]) =>
        typeof given === 'object' && given?.on === 'control' ? [] : name,
      );
  const unnamed = files.filter(
    ({ from = '', to, on }) =>
      /^\{\{\s*binary\s*\}\}$/.test(from) && on !== 'control' && !to.includes('{{'),
  );
  return [...named.map((name) => `/usr/local/bin/${name}`), ...unnamed.map(({ to }) => to)];
}
