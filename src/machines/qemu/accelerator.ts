import { open } from 'node:fs/promises';
import { release } from 'node:os';
import { hostArch, isUnderRosetta, ROSETTA_FIX, type Arch } from '../../util/arch.js';
import { errnoOf, inputError, messageOf } from '../../util/errors.js';
import { step, warn, type Context } from '../../util/progress.js';
import { quote } from '../../util/shell.js';
import { probeFailure } from './accelerator-probe.js';
import { cachedAnswerPath, readCachedAnswer, writeCachedAnswer } from './answer-cache.js';
import { currentHardware, machineArguments, type Hardware } from './hardware.js';
import { qemuIdentity, qemuVersion } from './version.js';

/** `kvm`, `hvf`, `nvmm` or `tcg`, which is software emulation. */
export type Accelerator = string;

interface Host {
  platform?: NodeJS.Platform;
  kvmDevice?: string;
  /** QEMU's version, on which the hardware that is probed depends. */
  qemu?: string;
}

const NATIVE: Partial<Record<NodeJS.Platform, Accelerator>> = {
  linux: 'kvm',
  darwin: 'hvf',
  netbsd: 'nvmm',
};

/** What a guest that boots now runs on. `qemu` is QEMU's version. */
export async function chooseMachine(
  arch: Arch,
  context: Context,
  cpuModel?: string,
): Promise<{ qemu: string; accelerator: Accelerator; hardware: Hardware }> {
  const qemu = await qemuVersion(arch);
  const accelerator = await chooseAccelerator(arch, context, { qemu });
  return { qemu, accelerator, hardware: currentHardware(arch, accelerator, { qemu, cpuModel }) };
}

/** What QEMU_ACCEL names; or else the host's own, if guest code really runs on it; or else TCG. */
export async function chooseAccelerator(
  arch: Arch,
  context: Context,
  { platform = process.platform, kvmDevice = '/dev/kvm', qemu }: Host = {},
): Promise<Accelerator> {
  const native = arch === hostArch() ? NATIVE[platform] : undefined;
  const named = process.env.QEMU_ACCEL?.trim();
  if (named) return validate(named, arch, native);
  if (native === undefined) return 'tcg';
  const problem =
    (isUnderRosetta(platform) ? `Node.js runs under Rosetta. ${ROSETTA_FIX}` : undefined) ??
    (native === 'kvm' ? await deviceProblem(kvmDevice) : undefined) ??
    (await probeProblem(arch, native, currentHardware(arch, native, { qemu }), context));
  if (problem === undefined) return native;
  warn(
    context,
    `Guests will run in software emulation (TCG), which is slower, as ${native} does not work ` +
      `here: ${problem} Set QEMU_ACCEL=tcg to silence this.`,
  );
  return 'tcg';
}

function validate(named: string, arch: Arch, native: Accelerator | undefined): Accelerator {
  const usable = native === undefined ? ['tcg'] : [native, 'tcg'];
  if (usable.includes(named.toLowerCase())) return named.toLowerCase();
  throw inputError(
    `QEMU_ACCEL is "${named}", which is no accelerator for ${arch} guests on this host.`,
    `Set it to ${usable.join(' or ')}, or unset it.`,
  );
}

/** Never cached: it costs no process, and a fixed device should count at once. */
async function deviceProblem(device: string): Promise<string | undefined> {
  try {
    await (await open(device, 'r+')).close();
    return undefined;
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') {
      const fix = 'Turn on virtualization in the firmware or outer VM, or give it to the container';
      return `there is no ${device}. ${fix}.`;
    }
    if (errnoOf(error) === 'EACCES') {
      // A CI job cannot log in again.
      const fix =
        process.env.GITHUB_ACTIONS || process.env.CI
          ? `Run \`sudo chown "$(id -un)" ${device}\` in an earlier step of the job`
          : 'Join the group that owns it (kvm), and log in again';
      return `you may not open ${device}. ${fix}.`;
    }
    return `${messageOf(error)}.`;
  }
}

async function probeProblem(
  arch: Arch,
  accelerator: Accelerator,
  hardware: Hardware,
  context: Context,
): Promise<string | undefined> {
  const key = [await qemuIdentity(arch), release(), machineArguments(arch, accelerator, hardware)];
  const file = cachedAnswerPath('accelerator', key);
  let answer = await readCachedAnswer(file);
  if (answer === undefined || !/^(works$|fails: )/.test(answer)) {
    const failure = await step(context, `Checking whether ${accelerator} works`, () =>
      probeFailure(arch, accelerator, { signal: context.signal, hardware }),
    );
    answer = failure === undefined ? 'works' : `fails: ${failure}`;
    await writeCachedAnswer(file, answer);
  }
  if (answer === 'works') return undefined;
  const fix = 'Inside a VM, it needs nested virtualization';
  return `${answer.replace('fails: ', '')}. ${fix}. To try it again, delete ${quote(file)}.`;
}
