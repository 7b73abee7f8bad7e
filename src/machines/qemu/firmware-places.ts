import { realpath } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { namesIn } from '../../util/files.js';
import { homeFolder } from '../../util/locations.js';
import { findTool } from '../../util/tools.js';
import type { FirmwarePair } from './firmware-descriptors.js';
import { qemuProgram } from './version.js';

/** Below a `share` folder: where distributions put the firmware, and its names there, best first. */
const KNOWN: Readonly<Record<Arch, { folders: string[]; code: string[]; vars: string[] }>> = {
  x86_64: {
    folders: ['.', 'qemu', 'OVMF', 'edk2/ovmf', 'edk2/x64', 'edk2-ovmf/x64', 'edk2-ovmf'],
    code: [
      'edk2-x86_64-code.fd', // QEMU's own, as in Homebrew
      'OVMF_CODE_4M.fd', // Debian, Ubuntu
      'OVMF_CODE_4M.qcow2', // Fedora
      'OVMF_CODE.4m.fd', // Arch
      'ovmf-x86_64-4m-code.bin', // openSUSE
      'OVMF_CODE.fd',
    ],
    vars: [
      'edk2-i386-vars.fd',
      'OVMF_VARS_4M.fd',
      'OVMF_VARS_4M.qcow2',
      'OVMF_VARS.4m.fd',
      'ovmf-x86_64-4m-vars.bin',
      'OVMF_VARS.fd',
    ],
  },
  aarch64: {
    folders: ['.', 'qemu', 'AAVMF', 'edk2/aarch64', 'qemu-efi-aarch64'],
    code: [
      'edk2-aarch64-code.fd', // QEMU's own, as in Homebrew
      'AAVMF_CODE.fd', // Debian, Ubuntu
      'QEMU_EFI-pflash.raw', // Fedora
      'QEMU_EFI-pflash.qcow2',
      'QEMU_CODE.fd', // Arch
      'aavmf-aarch64-code.bin', // openSUSE
      'QEMU_EFI.fd',
    ],
    vars: [
      'edk2-arm-vars.fd',
      'AAVMF_VARS.fd',
      'vars-template-pflash.raw',
      'vars-template-pflash.qcow2',
      'aavmf-aarch64-vars.bin',
      'QEMU_VARS.fd',
    ],
  },
};

/** Homebrew's on Apple silicon and on Intel, after the system's; then MacPorts'. */
const PREFIXES = ['usr', 'opt/homebrew', 'usr/local', 'opt/local'];

/** Every pair of files that may be the firmware, best first. They need not match, or even exist. */
export async function* candidatePairs(arch: Arch, root: string): AsyncGenerator<FirmwarePair> {
  // Its schema library would be half of what a `reset` loads.
  const { describedPairs } = await import('./firmware-descriptors.js');
  const { QEMU_SHARE_DIR, XDG_CONFIG_HOME } = process.env;
  if (QEMU_SHARE_DIR) {
    yield* namedPairs(arch, resolve(QEMU_SHARE_DIR));
    yield* await describedPairs(arch, [resolve(QEMU_SHARE_DIR, 'firmware')]);
  }
  const shares = await shareFolders(arch, root);
  const home = homeFolder();
  const own = XDG_CONFIG_HOME || (home && join(home, '.config'));
  const settings = [join(root, 'etc'), ...(own ? [own] : [])];
  const described = [...shares.toReversed(), ...settings].map((each) =>
    join(each, 'qemu/firmware'),
  );
  yield* await describedPairs(arch, described);
  for (const share of shares) yield* namedPairs(arch, share);
}

async function* namedPairs(arch: Arch, share: string): AsyncGenerator<FirmwarePair> {
  const { folders, code, vars } = KNOWN[arch];
  for (const folder of folders.map((name) => join(share, name))) {
    const names = await readableNames(folder);
    const present = (wanted: string[]): string[] =>
      wanted.filter((name) => names.includes(name)).map((name) => join(folder, name));
    for (const codePath of present(code)) {
      for (const varsPath of present(vars)) yield [codePath, varsPath];
    }
  }
}

/** That of the QEMU in use comes first: in Homebrew and Nix it has the version in its name. */
async function shareFolders(arch: Arch, root: string): Promise<string[]> {
  const program = findTool(qemuProgram(arch));
  const prefixes = program === undefined ? [] : [resolve(await realpath(program), '../..')];
  for (const prefix of PREFIXES.map((name) => join(root, name))) {
    const cellar = join(prefix, 'Cellar/qemu');
    const versions = await readableNames(cellar);
    versions.sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
    prefixes.push(prefix, ...versions.map((version) => join(cellar, version)));
  }
  return [...new Set(prefixes)].map((prefix) => join(prefix, 'share'));
}

async function readableNames(folder: string): Promise<string[]> {
  return (await namesIn(folder).catch(ignored(`listing ${folder}`))) ?? [];
}
