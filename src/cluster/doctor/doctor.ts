import { access, constants, statfs } from 'node:fs/promises';
import { cpus, release, totalmem, type } from 'node:os';
import { chooseMachine } from '../../machines/qemu/accelerator.js';
import { qemuProgram, qemuVersion } from '../../machines/qemu/version.js';
import { hostArch, type Arch } from '../../util/arch.js';
import { explain, messageOf, TestbedError, throwIfAborted } from '../../util/errors.js';
import { makePrivateFolder } from '../../util/files.js';
import { cacheFolder, packageVersion } from '../../util/locations.js';
import { packageManager, readOsRelease } from '../../util/packages.js';
import { installCommand, missingError } from '../../util/prerequisites.js';
import type { Context } from '../../util/progress.js';
import { findTool } from '../../util/tools.js';
import { missingPrerequisites } from '../prepare/prerequisites.js';
import { checkQemuCandidate, checkSystem, type Finding } from './support.js';

export interface Diagnosis {
  ok: boolean;
  findings: Finding[];
  /** The one command that installs the missing packages, if that is all that this host lacks. */
  install?: string[];
}

export interface DoctorOptions extends Context {
  arch?: Arch;
  /** Also boots the smallest testbed, in a temporary workspace. */
  boot?: boolean;
}

type Result = Omit<Finding, 'check'>;

const GIB = 2 ** 30;

/** Checks this host for all that a testbed needs. */
export async function doctor(options: DoctorOptions = {}): Promise<Diagnosis> {
  const { arch = hostArch(), signal } = options;
  const run = async (check: string, work: () => Result | Promise<Result>): Promise<Finding> => {
    try {
      return { check, ...(await work()) };
    } catch (thrown) {
      throwIfAborted(signal);
      const error = explain(thrown);
      const fix = error instanceof TestbedError ? error.hint : undefined;
      return { check, outcome: 'failed', detail: messageOf(error), fix };
    }
  };
  const passed = (...findings: Finding[]): boolean =>
    findings.every(({ outcome }) => outcome !== 'failed');

  const system = await run('system', describeSystem);
  if (!passed(system)) return { ok: false, findings: [system] };
  const hasQemu = findTool(qemuProgram(arch)) !== undefined;
  const qemu = await run('qemu', () => (hasQemu ? installedQemu(arch) : availableQemu(arch)));
  const accelerator =
    hasQemu && passed(qemu) ? [await run('accelerator', () => checkAccelerator(arch, signal))] : [];
  const cache = await run('cache', checkCache);
  let install: string[] | undefined;
  const programs = await run('programs', async () => {
    const { command, ...result } = await checkPrograms(arch, passed(qemu, ...accelerator, cache));
    install = command;
    return result;
  });
  // Where QEMU is only missing, the line about programs says it all.
  const findings = [
    system,
    programs,
    ...(hasQemu || !passed(qemu) ? [qemu] : []),
    ...accelerator,
    cache,
  ];
  if (options.boot && passed(...findings))
    findings.push(...(await (await import('./boot.js')).tryBoot(arch, options)));
  return { ok: passed(...findings), findings, install };
}

function describeSystem(): Result {
  checkSystem();

  const facts = [
    /^PRETTY_NAME="?([^"\r\n]+)/m.exec(readOsRelease())?.[1],
    `${type()} ${release()} ${process.arch}`,
    `${cpus().length} x ${cpus()[0]?.model.trim() ?? 'CPU'}`,
    `${(totalmem() / GIB).toFixed(1)} GiB`,
    `Node.js ${process.versions.node}`,
    `allocdb-qemu-testbed ${packageVersion()}`,
  ];
  return { outcome: 'ok', detail: facts.filter(Boolean).join(', ') };
}

/** No command is offered unless the host is otherwise `usable`, since installing would not help. */
async function checkPrograms(
  arch: Arch,
  usable: boolean,
): Promise<Result & { command?: string[] }> {
  // Where there is apt, the lean image can be built, and it is much quicker.
  const buildsLeanImage = installCommand(['mmdebstrap'], arch)?.includes('apt-get') === true;
  const missing = await missingPrerequisites({ arch, usesFirmware: true, buildsLeanImage });
  const images = buildsLeanImage ? 'lean and cloud images' : 'cloud images';
  if (missing.length === 0) return { outcome: 'ok', detail: `all there, for ${images}` };
  const failed = {
    outcome: 'failed',
    detail: `missing: ${missing.map(({ what }) => what).join(', ')}`,
  } as const;
  if (!usable) return failed;
  const { hint } = missingError(missing, arch);
  if (packageManager()?.install[0] === 'brew' && findTool('brew') === undefined)
    return { ...failed, fix: `Install Homebrew first: https://brew.sh\n${hint}` };
  const needs = missing.flatMap(({ need }) => need ?? []);
  return { ...failed, fix: hint, command: installCommand(needs, arch) };
}

async function installedQemu(arch: Arch): Promise<Result> {
  return { outcome: 'ok', detail: `${await qemuVersion(arch)} for ${arch}` };
}

async function availableQemu(arch: Arch): Promise<Result> {
  await checkQemuCandidate(arch, packageManager());
  return { outcome: 'ok', detail: 'not installed' };
}

async function checkAccelerator(arch: Arch, signal?: AbortSignal): Promise<Result> {
  let fix: string | undefined;
  const { qemu, accelerator } = await chooseMachine(arch, {
    signal,
    onProgress: (event) => (fix = event.type === 'warning' ? event.message : fix),
  });
  if (qemu === '11.0.0' && accelerator === 'hvf' && arch === 'aarch64')
    fix = 'With hvf, QEMU 11.0.0 cannot restore a snapshot, so `reset` boots. Upgrade QEMU.';
  return { outcome: fix === undefined ? 'ok' : 'warning', detail: accelerator, fix };
}

async function checkCache(): Promise<Result> {
  await makePrivateFolder(cacheFolder());
  await access(cacheFolder(), constants.W_OK);
  const { bavail, bsize } = await statfs(cacheFolder());
  const detail = `${cacheFolder()}, ${((bavail * bsize) / GIB).toFixed(1)} GiB free`;
  if (bavail * bsize >= 2 * GIB) return { outcome: 'ok', detail };
  const fix = 'Free some space, or name another folder in ALLOCDB_TESTBED_CACHE.';
  return { outcome: 'warning', detail, fix };
}
