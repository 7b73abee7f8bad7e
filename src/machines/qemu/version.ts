import { realpath, stat } from 'node:fs/promises';
import type { Arch } from '../../util/arch.js';
import { prerequisiteError } from '../../util/errors.js';
import { missingError } from '../../util/prerequisites.js';
import { findTool, runTool } from '../../util/tools.js';
import { cachedAnswerPath, readCachedAnswer, writeCachedAnswer } from './answer-cache.js';

const VERSION = /^(\d+)\.(\d+)\.\d+$/;

/** The first with `-netdev stream`. */
export const OLDEST_QEMU = '7.2';

export const NEWER_QEMU_FIX =
  'Install a newer QEMU, or put one first on PATH. Debian 12 and Ubuntu 24.04 have one.';

/** Compares the major and minor numbers of two versions. */
export function isAtLeast(version: string, least: string): boolean {
  const rank = (text: string): number => {
    const [major = 0, minor = 0] = text.split('.').map((part) => parseInt(part));
    return major * 1000 + minor;
  };
  return rank(version) >= rank(least);
}

export function qemuProgram(arch: Arch): string {
  return `qemu-system-${arch}`;
}

/** Such as `7.2.19`. Starts no process once this very binary has been asked. */
export async function qemuVersion(arch: Arch): Promise<string> {
  const file = cachedAnswerPath('version', await qemuIdentity(arch));
  let version = (await readCachedAnswer(file)) ?? '';
  if (!VERSION.test(version)) {
    version = await askVersion(qemuProgram(arch));
    await writeCachedAnswer(file, version);
  }
  if (isAtLeast(version, OLDEST_QEMU)) return version;
  throw prerequisiteError(
    `${qemuProgram(arch)} is version ${version}, and the guests' networks need ${OLDEST_QEMU} or later.`,
    NEWER_QEMU_FIX,
  );
}

/** Changes whenever QEMU is upgraded or another one comes first on PATH. */
export async function qemuIdentity(arch: Arch): Promise<string> {
  const path = findTool(qemuProgram(arch));
  if (path === undefined) throw missingError([{ what: qemuProgram(arch), need: 'qemu' }], arch);
  const { size, mtimeMs } = await stat(path);
  return `${await realpath(path)} ${size} ${mtimeMs}`;
}

async function askVersion(program: string): Promise<string> {
  const output = await runTool(program, ['--version']);
  const [, release, patch = '.0'] = /\bversion (\d+\.\d+)(\.\d+)?/.exec(output) ?? [];
  if (release !== undefined) return release + patch;
  throw prerequisiteError(
    `\`${program} --version\` names no version: ${JSON.stringify(output.slice(0, 200))}.`,
    `Check that ${findTool(program) ?? program} is QEMU.`,
  );
}
