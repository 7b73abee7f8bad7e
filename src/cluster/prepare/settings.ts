import { resolve } from 'node:path';
import { ARCHES, hostArch, type Arch } from '../../util/arch.js';
import { TestbedError } from '../../util/errors.js';
import { parseMebibytes } from '../../util/quantities.js';
import { findTool } from '../../util/tools.js';
import { isBuiltIn } from '../../machines/profiles/built-in.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { MAX_REPLICAS } from '../../machines/workspace/topology.js';

/** The flags of `prepare`. One that is left out keeps the value that the workspace already has. */
export interface PrepareSettings {
  /** A built-in profile's name, or the path of a YAML file. `allocdb` by default. */
  profile?: string;
  /** Values for the profile's parameters. The workspace remembers each until it is unset. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** Parameters that go back to the profile's defaults. */
  unset?: readonly string[];
  replicas?: number;
  arch?: Arch;
  image?: 'lean' | 'cloud';
  boot?: 'direct' | 'uefi';
  baseImagePath?: string;
  baseImageUrl?: string;
  baseImageSha256?: string;
  /** A sources.list line, from which a cloud image gets the profile's packages. */
  aptSource?: string;
  /** What `{{binary}}` stands for in the profile. */
  localClusterBin?: string;
  /** Paths for the profile's `binaries`, by name. The workspace remembers each. */
  binaries?: Readonly<Record<string, string>>;
  sshPort?: number | 'auto';
  cpus?: number;
  /** `x86-64-v1` to `x86-64-v3`, a value for QEMU's `-cpu`, or `default`. */
  cpuModel?: string;
  /** For each guest: MiB, or text such as `1G`. */
  memory?: string | number;
  /** Of each replica's data disk: MiB, or text such as `4G`. */
  diskSize?: string | number;
  /** Lets the control guest reach the host and the internet. */
  uplink?: boolean;
}

type Defaulted =
  'profile' | 'replicas' | 'arch' | 'image' | 'boot' | 'localClusterBin' | 'sshPort' | 'uplink';

export interface Settings
  extends Omit<PrepareSettings, Defaulted | 'unset'>, Required<Pick<PrepareSettings, Defaulted>> {
  memory?: number;
  diskSize: number;
}

/** A system disk is sparse: this is only the room that a guest may grow into. */
export const SYSTEM_DISK_BYTES = 16 * 2 ** 30;

export function resolveSettings(given: PrepareSettings, earlier: Partial<Settings> = {}): Settings {
  const namesImage = given.baseImagePath !== undefined || given.baseImageUrl !== undefined;
  const image = oneOf(
    '--image',
    ['lean', 'cloud'],
    given.image ?? (namesImage ? 'cloud' : (earlier.image ?? usualImage())),
  );
  if (
    image === 'lean' &&
    (namesImage || given.baseImageSha256 !== undefined || given.aptSource !== undefined)
  ) {
    throw new TestbedError(
      'input',
      'The --base-image flags and --apt-source are for a cloud image, not the lean one.',
      'Leave them out, or give --image cloud.',
    );
  }
  const sameImage = image === earlier.image ? earlier : {};
  const base = namesImage ? given : sameImage;
  const boot = oneOf(
    '--boot',
    ['direct', 'uefi'],
    given.boot ?? sameImage.boot ?? (image === 'lean' ? 'direct' : 'uefi'),
  );
  if (image === 'cloud' && boot === 'direct') {
    throw new TestbedError(
      'input',
      'A cloud image boots only through UEFI.',
      'Leave out --boot direct.',
    );
  }
  const profile = given.profile ?? earlier.profile ?? 'allocdb';
  const sshPort = given.sshPort ?? earlier.sshPort ?? 2220;
  const cpus = given.cpus ?? earlier.cpus;
  const memory = given.memory ?? earlier.memory;
  return {
    // A bare word is a name, so that a misspelt built-in is reported as one.
    profile: isBuiltIn(profile) || !/[./]/.test(profile) ? profile : pathOf('--profile', profile),
    set: rememberParameters(given, earlier.set),
    replicas: inRange('--replicas', given.replicas ?? earlier.replicas ?? 3, 1, MAX_REPLICAS),
    arch: oneOf('--arch', ARCHES, given.arch ?? earlier.arch ?? hostArch()),
    image,
    boot,
    baseImagePath:
      base.baseImagePath === undefined
        ? undefined
        : pathOf('--base-image-path', base.baseImagePath),
    baseImageUrl:
      base.baseImageUrl === undefined ? undefined : oneLine('--base-image-url', base.baseImageUrl),
    baseImageSha256: given.baseImageSha256 ?? base.baseImageSha256,
    aptSource: given.aptSource ?? sameImage.aptSource,
    localClusterBin: pathOf(
      '--local-cluster-bin',
      given.localClusterBin ?? earlier.localClusterBin ?? 'target/release/allocdb-local-cluster',
    ),
    binaries: rememberBinaries(given.binaries, earlier.binaries),
    sshPort: sshPort === 'auto' ? sshPort : inRange('--ssh-port', sshPort, 1, 65535),
    cpus: cpus === undefined ? undefined : inRange('--cpus', cpus, 1, 64),
    cpuModel: cpuModelOf(given.cpuModel ?? earlier.cpuModel),
    memory: memory === undefined ? undefined : mebibytes('--memory', memory, 192),
    diskSize: mebibytes('--disk-size', given.diskSize ?? earlier.diskSize ?? '4G', 128),
    uplink: given.uplink ?? earlier.uplink ?? false,
  };
}

function cpuModelOf(model: string | undefined): string | undefined {
  if (model === undefined || model === 'default') return undefined;
  if (/^\w[\w.-]*(,[\w.+=-]+)*$/.test(model) && model !== 'help') return model;
  const hint =
    'Give x86-64-v1, x86-64-v2, x86-64-v3, a model that QEMU lists for `-cpu help`, or default.';
  throw new TestbedError('input', `--cpu-model cannot be ${JSON.stringify(model)}.`, hint);
}

/** Undefined where none is set, so that the manifest of such a workspace has no such key. */
export function rememberParameters(
  { set = {}, unset = [] }: PrepareSettings,
  earlier: Settings['set'],
): Settings['set'] {
  if (typeof set !== 'object' || Array.isArray(set) || !Array.isArray(unset)) {
    const hint = "Write them as in { set: { name: 'value' }, unset: ['other'] }.";
    throw new TestbedError('input', '`set` must be an object, and `unset` a list.', hint);
  }
  const given = Object.entries(set ?? {}).filter(([, value]) => value !== undefined);
  const [both] = given.find(([name]) => unset.includes(name)) ?? [];
  if (both !== undefined) {
    throw new TestbedError('input', `${both} has both --set and --unset.`, 'Leave one out.');
  }
  const kept = Object.entries(earlier ?? {}).filter(([name]) => !unset.includes(name));
  return kept.length + given.length === 0 ? undefined : Object.fromEntries([...kept, ...given]);
}

function rememberBinaries(
  given: Settings['binaries'],
  earlier: Settings['binaries'],
): Settings['binaries'] {
  if (given === undefined) return earlier;
  const named = typeof given === 'object' && !Array.isArray(given) && Object.entries(given ?? {});
  if (!named || named.some(([, path]) => typeof path !== 'string')) {
    const hint = "Write it as in { binaries: { kv: 'target/release/kv' } }.";
    throw new TestbedError('input', '`binaries` must map names to paths.', hint);
  }
  const paths = named.map(([name, path]) => [name, pathOf(`--binary ${name}`, path)] as const);
  return paths.length === 0 ? earlier : { ...earlier, ...Object.fromEntries(paths) };
}

function usualImage(): 'lean' | 'cloud' {
  return findTool('mmdebstrap') === undefined ? 'cloud' : 'lean';
}

/** The layout file and the output are lines, so a value with a line break would corrupt them. */
export function oneLine(flag: string, value: string): string {
  if (value !== '' && !/\p{Cc}/u.test(value)) return value;
  const problem = value === '' ? 'is empty' : 'has a line break or another control character in it';
  throw new TestbedError('input', `${flag} ${problem}.`, 'Give another value.');
}

export function pathOf(flag: string, value: string): string {
  return resolve(oneLine(flag, value));
}

export function oneOf<const T extends string>(
  flag: string,
  choices: readonly T[],
  value: string,
): T {
  const choice = choices.find((each) => each === value);
  if (choice !== undefined) return choice;
  throw new TestbedError('input', `${flag} cannot be "${value}".`, `Give ${choices.join(' or ')}.`);
}

export function inRange(
  flag: string,
  value: number,
  least: number,
  most: number,
  unit = '',
): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const hint = `Give a whole number from ${least}${unit} to ${most}${unit}.`;
  throw new TestbedError('input', `${flag} cannot be ${value}${unit}.`, hint);
}

export function mebibytes(flag: string, value: string | number, least: number): number {
  return inRange(flag, parseMebibytes(value, `size for ${flag}`), least, 2 ** 20, 'M');
}
