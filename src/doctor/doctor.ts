import { statfs } from 'node:fs/promises';
import { hostArch, type Arch } from '../host/arch.js';
import { messageOf, TestbedError } from '../host/errors.js';
import { makePrivateFolder } from '../host/files.js';
import { cacheFolder } from '../host/locations.js';
import { installCommand, missingError } from '../host/prerequisites.js';
import { chooseAccelerator } from '../qemu/accelerator.js';
import { qemuVersion } from '../qemu/version.js';
import { missingPrerequisites } from '../prepare/prerequisites.js';

export interface Finding {
  check: string;
  /** Only `failed` keeps a testbed from starting. */
  outcome: 'ok' | 'warning' | 'failed';
  detail: string;
  fix?: string;
}

export interface Diagnosis {
  ok: boolean;
  findings: Finding[];
  /** The one command that installs the missing packages, if any are missing. */
  install?: string[];
}

type Result = Omit<Finding, 'check'>;

const ROOM_BYTES = 2 * 2 ** 30;

/** Checks this host for all that a testbed needs. */
export async function doctor({
  arch = hostArch(),
  signal,
}: { arch?: Arch; signal?: AbortSignal } = {}): Promise<Diagnosis> {
  // Where there is apt, the lean image is within reach, and it is by far the quicker.
  const buildsLeanImage = installCommand(['mmdebstrap'], arch)?.includes('apt-get') === true;
  let install: string[] | undefined;
  const checks: Record<string, () => Promise<Result>> = {
    programs: async () => {
      const missing = await missingPrerequisites({ arch, usesFirmware: true, buildsLeanImage });
      install = installCommand(
        missing.flatMap(({ need }) => need ?? []),
        arch,
      );
      if (missing.length === 0)
        return {
          outcome: 'ok',
          detail: `all there, for ${buildsLeanImage ? 'lean and cloud images' : 'cloud images'}`,
        };
      const detail = `missing: ${missing.map(({ what }) => what).join(', ')}`;
      return { outcome: 'failed', detail, fix: missingError(missing, arch).hint };
    },
    qemu: async () => ({ outcome: 'ok', detail: `${await qemuVersion(arch)} for ${arch}` }),
    accelerator: async () => {
      let fix: string | undefined;
      const detail = await chooseAccelerator(arch, {
        signal,
        onProgress: (event) => (fix = event.type === 'warning' ? event.message : fix),
      });
      return { outcome: fix === undefined ? 'ok' : 'warning', detail, fix };
    },
    cache: async () => {
      await makePrivateFolder(cacheFolder());
      const { bavail, bsize } = await statfs(cacheFolder());
      const detail = `${cacheFolder()}, ${((bavail * bsize) / 2 ** 30).toFixed(1)} GiB free`;
      if (bavail * bsize >= ROOM_BYTES) return { outcome: 'ok', detail };
      return {
        outcome: 'warning',
        detail,
        fix: 'Free some space, or name another folder in ALLOCDB_TESTBED_CACHE.',
      };
    },
  };
  const findings: Finding[] = [];
  for (const [check, run] of Object.entries(checks)) {
    const needsQemu =
      check === 'accelerator' &&
      findings.some((each) => each.check === 'qemu' && each.outcome === 'failed');
    if (needsQemu) continue;
    const failed = (error: unknown): Result => {
      const fix = error instanceof TestbedError && install === undefined ? error.hint : undefined;
      return { outcome: 'failed', detail: messageOf(error), fix };
    };
    findings.push({ check, ...(await run().catch(failed)) });
  }
  return { ok: findings.every(({ outcome }) => outcome !== 'failed'), findings, install };
}
