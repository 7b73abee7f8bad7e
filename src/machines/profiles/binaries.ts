import { inputError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import { hostPath, type FilePlan } from './files.js';
import { mistake, shown, type KeyPath } from './place.js';
import type { Source } from './source.js';

/** What the testbed itself installs there. */
const TAKEN = ['testbed-guest', 'http-request', 'allocdb-qemu-control'];

interface Declared extends Pick<FilePlan, 'on'> {
  name: string;
  keys: KeyPath;
  from?: string;
  optional?: boolean;
}

/**
 * The profile's `binaries`, as files to install. `paths` replace the profile's own. An optional one
 * that has no path is left out.
 */
export function planBinaries(
  source: Source,
  paths: Readonly<Record<string, string>> = {},
): FilePlan[] {
  const located = declared(source).map((binary) => {
    const { name, from } = checked(source, binary);
    const usual = from === undefined ? undefined : hostPath(source, from);
    return { ...binary, path: Object.hasOwn(paths, name) ? paths[name] : usual };
  });
  const all = located.filter(({ path, optional }) => path !== undefined || !optional);
  return all.map(({ name, keys, on, path }) => {
    if (path !== undefined) {
      const to = `/usr/local/bin/${name}`;
      return { keys, to, on, mode: undefined, body: { hostPath: path } };
    }
    const lacking = all.filter((each) => each.path === undefined).map((each) => each.name);
    throw mistake(
      source.placeOf(keys),
      `this profile needs the ${lacking.length === 1 ? 'binary' : 'binaries'} ${lacking.join(', ')}.`,
      `Give ${lacking.map((each) => `--binary ${each}=PATH`).join(' ')}.`,
    );
  });
}

export function expectBinary(source: Source, name: string): void {
  const names = declared(source).map((each) => each.name);
  if (names.includes(name)) return;
  const known =
    names.length === 0
      ? 'It has no `binaries`. For its {{binary}}, give --local-cluster-bin.'
      : `Its binaries are ${names.join(', ')}. Give --binary NAME=PATH for a file of another name.`;
  throw inputError(
    `The ${source.profile.name} profile has no binary ${shown(name)}.`,
    `${didYouMean(name, names)}${known}`,
  );
}

function declared({ profile: { binaries } }: Source): Declared[] {
  if (Array.isArray(binaries)) {
    return binaries.map((name, index) => ({ name, keys: ['binaries', index], on: 'replicas' }));
  }
  return Object.entries(binaries).map(([name, given]) => ({
    name,
    keys: ['binaries', name],
    on: 'replicas',
    ...(typeof given === 'string' ? { from: given } : given),
  }));
}

function checked(source: Source, binary: Declared): Declared {
  const { name, keys, from } = binary;
  const place = source.placeOf(keys);
  if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(name)) {
    const problem = 'expected a name of up to 64 letters, digits, dots, dashes and underscores.';
    throw mistake(place, problem, 'Write it as `NAME: PATH`.');
  }
  if (TAKEN.includes(name)) {
    throw mistake(place, 'the testbed has a program of this name.', 'Rename it.');
  }
  if (from?.includes('{{')) {
    const hint = `Leave the path out, and give --binary ${name}=PATH.`;
    throw mistake(place, 'expected a plain path, which is no template.', hint);
  }
  return binary;
}
