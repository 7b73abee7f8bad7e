import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { Arch } from '../../util/arch.js';
import { inputError } from '../../util/errors.js';
import { readRange, unlessMissing } from '../../util/files.js';
import { readElfNeeds, type ElfNeeds } from './elf.js';

export interface GuestSystem {
  arch: Arch;
  /** Such as `2.36`. Not known for a cloud image. */
  glibc?: string;
  /** The base names of its shared objects. Not known for a cloud image. */
  libraries?: string[];
}

type Refusal = [problem: string, hint: string];

const GLIBC_LOADER: Readonly<Record<Arch, string>> = {
  x86_64: '/lib64/ld-linux-x86-64.so.2',
  aarch64: '/lib/ld-linux-aarch64.so.1',
};

/** By the header's `e_machine`. */
const MACHINES: Readonly<Record<number, string>> = {
  3: 'x86',
  21: 'ppc64',
  22: 's390x',
  40: 'Arm',
  62: 'x86_64',
  183: 'aarch64',
  243: 'RISC-V',
};

/** By the header's `EI_OSABI`. */
const OTHER_SYSTEMS: Readonly<Record<number, string>> = { 2: 'NetBSD', 6: 'Solaris', 9: 'FreeBSD' };

/** Versions that carry no number, and the release of glibc that brought each. */
const NAMED_VERSIONS: Readonly<Record<string, string>> = { GLIBC_ABI_DT_RELR: '2.36' };

const DAMAGED: Refusal = ['is an ELF file that is cut off or damaged', 'Build or copy it again.'];

/** Refuses a program that the guest could not start. Anything that is no program passes. */
export async function checkRunsInGuest(path: string, guest: GuestSystem): Promise<void> {
  const refusal = await examine(path, guest);
  if (refusal) throw inputError(`${path} ${refusal[0]}.`, refusal[1]);
}

async function examine(path: string, guest: GuestSystem): Promise<Refusal | undefined> {
  const stats = await unlessMissing(stat(path));
  if (!stats?.isFile()) return [stats ? 'is not a file' : 'does not exist', 'Check the path.'];
  const start = await readRange(path, 0, 4096);
  const text = start.toString('latin1');
  if (/^#![^\n]*\r(\n|$)/.test(text)) {
    return [
      'is a script whose #! line ends in a carriage return',
      'Save it with Unix (LF) line ends.',
    ];
  }
  if (text.startsWith('\xef\xbb\xbf#!')) {
    return ['is a script with a byte-order mark before its #!', 'Save it as UTF-8 without one.'];
  }
  const isElf = text.startsWith('\x7fELF');
  if (isElf && start.length < 20) return DAMAGED;
  const kind = isElf ? foreignElf(start, guest.arch) : foreignFormat(start);
  if (kind !== undefined) {
    return [`is ${kind}, and the guests run Linux on ${guest.arch}`, rebuild(guest.arch)];
  }
  if (!isElf) return undefined;
  const needs = await readElfNeeds(path, stats.size);
  if (needs === undefined) return DAMAGED;
  return lackingLoader(needs, guest) ?? newerGlibc(needs, guest) ?? lackingLibraries(needs, guest);
}

function foreignFormat(start: Buffer): string | undefined {
  if (start.length < 8) return undefined;
  const thin = /^(feedfac[ef]|c[ef]faedfe)/.test(start.toString('hex', 0, 4));
  // A Java class begins the same way, but then has a version of 45 or more, not a small count.
  const fat = /^cafebab[ef]/.test(start.toString('hex', 0, 4)) && start.readUInt32BE(4) < 45;
  if (thin || fat) return 'a macOS program (Mach-O)';
  if (start.length < 64 || start.toString('latin1', 0, 2) !== 'MZ') return undefined;
  const at = start.readUInt32LE(60);
  return start.toString('latin1', at, at + 4) === 'PE\0\0' ? 'a Windows program (PE)' : undefined;
}

function foreignElf(start: Buffer, arch: Arch): string | undefined {
  const wide = start[4] === 2;
  const bigEndian = start[5] === 2;
  const system = OTHER_SYSTEMS[start[7] ?? 0];
  const code = bigEndian ? start.readUInt16BE(18) : start.readUInt16LE(18);
  const machine = MACHINES[code] ?? `processor type ${code}`;
  const target = `${wide ? '' : '32-bit '}${bigEndian ? 'big-endian ' : ''}${machine}`;
  if (system === undefined && target === arch) return undefined;
  return `a program for ${system ?? target}`;
}

function lackingLoader({ loader }: ElfNeeds, guest: GuestSystem): Refusal | undefined {
  if (loader === undefined || loader === GLIBC_LOADER[guest.arch]) return undefined;
  if (/^(\/usr)?\/lib(64)?\//.test(loader) && guest.libraries?.includes(basename(loader))) {
    return undefined;
  }
  const hint = loader.includes('musl')
    ? 'Link it statically, or against glibc.'
    : `Link it statically, or run \`patchelf --set-interpreter ${GLIBC_LOADER[guest.arch]}\` on it.`;
  return [`needs the loader ${loader}, which the guests lack`, hint];
}

function newerGlibc({ versions }: ElfNeeds, { arch, glibc }: GuestSystem): Refusal | undefined {
  const byRelease = (a: string, b: string): number => a.localeCompare(b, 'en', { numeric: true });
  const needed = versions
    .flatMap((version) => NAMED_VERSIONS[version] ?? /^GLIBC_([\d.]+)$/.exec(version)?.[1] ?? [])
    .sort(byRelease)
    .at(-1);
  if (glibc === undefined || needed === undefined || byRelease(needed, glibc) <= 0)
    return undefined;
  return [
    `needs glibc ${needed}, and the guests have ${glibc}`,
    `Build it against glibc ${glibc} or older, link it statically (with Rust, for the target ` +
      `${arch}-unknown-linux-musl), or use --image cloud.`,
  ];
}

function lackingLibraries(needs: ElfNeeds, { libraries }: GuestSystem): Refusal | undefined {
  const lacking = needs.libraries.filter((name) => libraries?.includes(basename(name)) === false);
  if (lacking.length === 0) return undefined;
  return [
    `needs ${lacking.join(', ')}, which the guests lack`,
    "Add the Debian packages that hold them to the profile's packages, or link it statically.",
  ];
}

function rebuild(arch: Arch): string {
  return (
    `Build it for Linux on ${arch}: with Rust, for the target ${arch}-unknown-linux-musl. ` +
    'If the guests should be of another architecture, give --arch.'
  );
}
