import { existsSync, readFileSync } from 'node:fs';
import type { Arch } from './arch.js';
import { findTool } from './tools.js';

/** Something of the host's that a package provides. */
export type Need =
  | 'qemu'
  | 'qemu-img'
  | 'ssh'
  | 'ssh-keygen'
  | 'iso-builder'
  | 'firmware'
  | 'mmdebstrap'
  | 'fakeroot'
  | 'mkfs.ext4'
  | 'cpio'
  | 'xz'
  | 'lz4'
  | 'zstd'
  | 'depmod';

export interface PackageManager {
  /** Installs the packages that follow it, and asks no question. */
  install: [program: string, ...args: string[]];
  /** What os-release(5) calls the systems that it serves, in `ID` or `ID_LIKE`. */
  systems: string[];
  /** Package names, with spaces between several. A need that is left out has no package. */
  packages: Partial<Record<Need, string | Record<Arch, string>>>;
}

const USUAL_NAMES = {
  fakeroot: 'fakeroot',
  'mkfs.ext4': 'e2fsprogs',
  cpio: 'cpio',
  xz: 'xz',
  lz4: 'lz4',
  zstd: 'zstd',
  depmod: 'kmod',
};

const LINUX: PackageManager[] = [
  {
    install: ['apt-get', 'install', '-y', '--no-install-recommends'],
    systems: ['debian', 'ubuntu'],
    packages: {
      ...USUAL_NAMES,
      qemu: { x86_64: 'qemu-system-x86', aarch64: 'qemu-system-arm' },
      'qemu-img': 'qemu-utils',
      ssh: 'openssh-client',
      'ssh-keygen': 'openssh-client',
      'iso-builder': 'genisoimage',
      firmware: { x86_64: 'ovmf', aarch64: 'qemu-efi-aarch64' },
      // Debian always has its keyring. Ubuntu needs it to check Debian's packages.
      mmdebstrap: 'mmdebstrap debian-archive-keyring',
      xz: 'xz-utils',
    },
  },
  {
    install: ['dnf', 'install', '-y'],
    systems: ['fedora', 'rhel'],
    packages: {
      ...USUAL_NAMES,
      qemu: { x86_64: 'qemu-system-x86-core', aarch64: 'qemu-system-aarch64-core' },
      'qemu-img': 'qemu-img',
      ssh: 'openssh-clients',
      'ssh-keygen': 'openssh',
      'iso-builder': 'xorriso',
      firmware: { x86_64: 'edk2-ovmf', aarch64: 'edk2-aarch64' },
    },
  },
  {
    install: ['pacman', '-S', '--needed', '--noconfirm'],
    systems: ['arch'],
    packages: {
      ...USUAL_NAMES,
      qemu: { x86_64: 'qemu-system-x86', aarch64: 'qemu-system-aarch64' },
      'qemu-img': 'qemu-img',
      ssh: 'openssh',
      'ssh-keygen': 'openssh',
      'iso-builder': 'libisoburn',
      firmware: { x86_64: 'edk2-ovmf', aarch64: 'edk2-aarch64' },
    },
  },
  {
    install: ['zypper', '--non-interactive', 'install'],
    systems: ['suse', 'opensuse'],
    packages: {
      ...USUAL_NAMES,
      qemu: { x86_64: 'qemu-x86', aarch64: 'qemu-arm' },
      'qemu-img': 'qemu-tools',
      ssh: 'openssh-clients',
      'ssh-keygen': 'openssh-common',
      'iso-builder': 'xorriso',
      firmware: { x86_64: 'qemu-ovmf-x86_64', aarch64: 'qemu-uefi-aarch64' },
    },
  },
  {
    install: ['apk', 'add'],
    systems: ['alpine'],
    packages: {
      ...USUAL_NAMES,
      qemu: { x86_64: 'qemu-system-x86_64', aarch64: 'qemu-system-aarch64' },
      'qemu-img': 'qemu-img',
      ssh: 'openssh-client',
      'ssh-keygen': 'openssh-keygen',
      'iso-builder': 'xorriso',
      firmware: { x86_64: 'ovmf', aarch64: 'aavmf' },
    },
  },
];

const HOMEBREW: PackageManager = {
  install: ['brew', 'install'],
  systems: [],
  packages: {
    qemu: 'qemu',
    'qemu-img': 'qemu',
    ssh: 'openssh',
    'ssh-keygen': 'openssh',
    'iso-builder': 'xorriso',
    firmware: 'qemu',
    xz: 'xz',
  },
};

/** The system's own name decides before PATH does: Debian packages dnf, and Fedora apt. */
export function packageManager(
  platform = process.platform,
  osRelease = readOsRelease(),
): PackageManager | undefined {
  if (platform === 'darwin') return HOMEBREW;
  const lines = [...osRelease.matchAll(/^ID(?:_LIKE)?=(.*)$/gm)];
  const names = lines.flatMap(([, value = '']) => value.split(/["'\s]+/));
  return (
    LINUX.find(({ systems }) => systems.some((system) => names.includes(system))) ??
    [...LINUX, HOMEBREW].find(({ install }) => findTool(install[0]) !== undefined)
  );
}

/** Empty on a system that has no such file. */
export function readOsRelease(): string {
  return existsSync('/etc/os-release') ? readFileSync('/etc/os-release', 'utf8') : '';
}
