// `localClusterBin` is the name that options and stored settings have for the profile's
// `{{binary}}`. This file translates it, so that other code sees one map of binaries.
import { UNNAMED_BINARY, type Binaries } from '../../machines/profiles/files.js';
import { inputError } from '../../util/errors.js';
import { pathOf } from './validate.js';

export interface BinarySettings {
  /** What `{{binary}}` stands for in the profile. */
  localClusterBin?: string;
  /** Paths for the profile's `binaries`, by name. The workspace remembers each. */
  binaries?: Readonly<Record<string, string>>;
}

const DEFAULT_PATH = 'target/release/allocdb-local-cluster';

export function binariesOf({ localClusterBin, binaries }: BinarySettings): Binaries {
  return localClusterBin === undefined
    ? { ...binaries }
    : { ...binaries, [UNNAMED_BINARY]: localClusterBin };
}

/** The reverse of `binariesOf`, with `change` applied to each path. */
export function binarySettingsOf(
  { [UNNAMED_BINARY]: unnamed, ...named }: Binaries,
  change = (path: string): string => path,
): BinarySettings {
  const paths = Object.entries(named).map(([name, path]) => [name, change(path)] as const);
  return {
    localClusterBin: unnamed && change(unnamed),
    binaries: paths.length === 0 ? undefined : Object.fromEntries(paths),
  };
}

/** The path of `{{binary}}`, which has a default. */
export function unnamedBinaryOf({ localClusterBin = DEFAULT_PATH }: BinarySettings): string {
  return pathOf('--local-cluster-bin', localClusterBin);
}

/** Checks the given paths, makes them absolute, and adds the earlier ones that they do not replace. */
export function resolveBinaries(given: BinarySettings, earlier: BinarySettings): BinarySettings {
  const localClusterBin = unnamedBinaryOf({
    localClusterBin: given.localClusterBin ?? earlier.localClusterBin,
  });
  const { binaries = {} } = given;
  const named =
    typeof binaries === 'object' && !Array.isArray(binaries) && Object.entries(binaries ?? {});
  if (!named || named.some(([, path]) => typeof path !== 'string')) {
    const hint = "Write it as in { binaries: { kv: 'target/release/kv' } }.";
    throw inputError('`binaries` must map names to paths.', hint);
  }
  if (named.length === 0) return { localClusterBin, binaries: earlier.binaries };
  const paths = named.map(([name, path]) => [name, pathOf(`--binary ${name}`, path)] as const);
  return { localClusterBin, binaries: { ...earlier.binaries, ...Object.fromEntries(paths) } };
}
