import { isBuiltIn } from '../../machines/profiles/built-in.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { MAX_REPLICAS } from '../../machines/workspace/topology.js';
import { ARCHES, hostArch, type Arch } from '../../util/arch.js';
import { inputError } from '../../util/errors.js';
import { findTool } from '../../util/tools.js';
import { resolveBinaries, resolveUpgrades, type BinarySettings } from './binaries.js';
import { inRange, matching, mebibytes, oneLine, oneOf, pathOf } from './validate.js';

/** The flags of `prepare`. One that is left out keeps the value that the workspace already has. */
export interface PrepareSettings extends BinarySettings {
  /** A built-in profile's name, or the path of a YAML file. `allocdb` by default. */
  profile?: string;
  /** Values for the profile's parameters. The workspace remembers each until it is unset. */
  set?: Readonly<Record<string, ParameterValue>>;
  /** Parameters that go back to the profile's defaults. */
  unset?: readonly string[];
  replicas?: number;
  /** How many of the replicas begin as members, where the profile has `membership`. */
  members?: number;
  /** Second builds of the profile's binaries, by name. An empty object forgets the earlier ones. */
  upgradeTo?: Readonly<Record<string, string>>;
  arch?: Arch;
  image?: 'lean' | 'cloud';
  boot?: 'direct' | 'uefi';
  baseImagePath?: string;
  baseImageUrl?: string;
  baseImageSha256?: string;
  /** A sources.list line, from which a cloud image gets the profile's packages. */
  aptSource?: string;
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

type Defaulted = 'profile' | 'replicas' | 'arch' | 'image' | 'boot' | 'sshPort' | 'uplink';

export interface Settings
  extends Omit<PrepareSettings, Defaulted | 'unset'>, Required<Pick<PrepareSettings, Defaulted>> {
  memory?: number;
  diskSize: number;
}

/** A system disk is sparse: this is only the size that it may grow to. */
export const SYSTEM_DISK_BYTES = 16 * 2 ** 30;

export function resolveSettings(given: PrepareSettings, earlier: Partial<Settings> = {}): Settings {
  const namesImage = given.baseImagePath !== undefined || given.baseImageUrl !== undefined;
  const image = oneOf(
    '--image',
    ['lean', 'cloud'],
    given.image ?? (namesImage ? 'cloud' : (earlier.image ?? defaultImage())),
  );
  const hasCloudFlags = namesImage || (given.baseImageSha256 ?? given.aptSource) !== undefined;
  if (image === 'lean' && hasCloudFlags) {
    throw inputError(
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
    throw inputError('A cloud image boots only through UEFI.', 'Leave out --boot direct.');
  }
  const profile = given.profile ?? earlier.profile ?? 'allocdb';
  const sshPort = given.sshPort ?? earlier.sshPort ?? 2220;
  const members = given.members ?? earlier.members;
  const cpus = given.cpus ?? earlier.cpus;
  const memory = given.memory ?? earlier.memory;
  return {
    // A bare word is a name, so that a misspelt built-in is reported as one.
    profile: isBuiltIn(profile) || !/[./]/.test(profile) ? profile : pathOf('--profile', profile),
    set: rememberParameters(given, earlier.set),
    replicas: inRange('--replicas', given.replicas ?? earlier.replicas ?? 3, 1, MAX_REPLICAS),
    members: members === undefined ? undefined : inRange('--members', members, 1, MAX_REPLICAS),
    upgradeTo: resolveUpgrades(given.upgradeTo, earlier.upgradeTo),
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
    ...resolveBinaries(given, earlier),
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
  const hint =
    'Give x86-64-v1, x86-64-v2, x86-64-v3, a model that QEMU lists for `-cpu help`, or default.';
  return matching('--cpu-model', model, /^(?!help$)\w[\w.-]*(,[\w.+=-]+)*$/, hint);
}

/** Undefined where none is set, so that the manifest of such a workspace has no such key. */
export function rememberParameters(
  { set = {}, unset = [] }: PrepareSettings,
  earlier: Settings['set'],
): Settings['set'] {
  if (typeof set !== 'object' || Array.isArray(set) || !Array.isArray(unset)) {
    const hint = "Write them as in { set: { name: 'value' }, unset: ['other'] }.";
    throw inputError('`set` must be an object, and `unset` a list.', hint);
  }
  const given = Object.entries(set ?? {}).filter(([, value]) => value !== undefined);
  const [both] = given.find(([name]) => unset.includes(name)) ?? [];
  if (both !== undefined) {
    throw inputError(`${both} has both --set and --unset.`, 'Leave one out.');
  }
  const kept = Object.entries(earlier ?? {}).filter(([name]) => !unset.includes(name));
  return kept.length + given.length === 0 ? undefined : Object.fromEntries([...kept, ...given]);
}

function defaultImage(): 'lean' | 'cloud' {
  return findTool('mmdebstrap') === undefined ? 'cloud' : 'lean';
}
