import type { Arch } from './arch.js';
import { prerequisiteError, TestbedError } from './errors.js';
import { packageManager, type Need } from './packages.js';
import { commandLine } from './shell.js';
import { findTool } from './tools.js';

export interface Missing {
  /** As in "qemu-img" or "the replica binary /a/b". */
  what: string;
  /** Given where a package provides it. */
  need?: Need;
  /** A sentence that says what to do about it, other than installing that package. */
  fix?: string;
}

/** Looks for the needs that are one program each. Firmware and ISO builders are skipped. */
export function missingTools(needs: Need[], arch: Arch): Missing[] {
  return [...new Set(needs)]
    .filter((need) => need !== 'firmware' && need !== 'iso-builder')
    .map((need) => ({ what: need === 'qemu' ? `qemu-system-${arch}` : need, need }))
    .filter(({ what }) => findTool(what) === undefined);
}

/** The command that installs those of `needs` that this host has packages for, if any. */
export function installCommand(
  needs: Need[],
  arch: Arch,
  manager = packageManager(),
): string[] | undefined {
  const names = needs.flatMap((need) => {
    const entry = manager?.packages[need];
    return (typeof entry === 'object' ? entry[arch] : entry)?.split(' ') ?? [];
  });
  if (manager === undefined || names.length === 0) return undefined;
  // Homebrew refuses to run as root.
  const sudo = manager.install[0] === 'brew' || process.getuid?.() === 0 ? [] : ['sudo'];
  return [...sudo, ...manager.install, ...new Set(names)];
}

/** Throws one error that lists all of `missing`, unless that is empty. */
export function refuseMissing(missing: Missing[], arch: Arch): void {
  if (missing.length > 0) throw missingError(missing, arch);
}

export function missingError(
  missing: Missing[],
  arch: Arch,
  manager = packageManager(),
): TestbedError {
  const needs = missing.flatMap(({ need }) => need ?? []);
  const command = installCommand(needs, arch, manager);
  const unaided = missing.filter(({ need, fix }) => !fix && !(need && manager?.packages[need]));
  const steps = [
    command && `Run: ${commandLine(command)}`,
    unaided.length > 0 &&
      `No package is known here for ${unaided.map(({ what }) => what).join(', ')}: install by hand.`,
    ...missing.map(({ fix }) => fix),
  ];
  const list = missing.map(({ what }) => `\n  - ${what}`).join('');
  const hint = [...new Set(steps)].filter(Boolean).join('\n');
  return prerequisiteError(`This host lacks:${list}`, hint);
}
