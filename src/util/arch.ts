import { spawnSync } from 'node:child_process';
import { findTool } from './tools.js';
export const ARCHES = ['x86_64', 'aarch64'] as const;
export type Arch = (typeof ARCHES)[number];

/** What Debian and Ubuntu call each architecture. */
export const DEBIAN_ARCH: Readonly<Record<Arch, string>> = { x86_64: 'amd64', aarch64: 'arm64' };

export function hostArch(): Arch {
  return process.arch === 'arm64' ? 'aarch64' : 'x86_64';
}

export const ROSETTA_FIX =
  'Install the arm64 build of Node.js, and use a terminal that is not under Rosetta.';

/** Whether this is an Intel build of Node.js on Apple Silicon, which takes the Mac for an Intel one. */
export function isUnderRosetta(platform = process.platform): boolean {
  if (platform !== 'darwin' || process.arch !== 'x64') return false;
  // An Intel Mac lacks this key, and prints nothing.
  const { stdout } = spawnSync(findTool('sysctl') ?? 'sysctl', ['-n', 'sysctl.proc_translated']);
  return String(stdout).trim() === '1';
}
