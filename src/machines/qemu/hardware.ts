import type { Arch } from '../../util/arch.js';
import { isAtLeast, OLDEST_QEMU } from './version.js';

/**
 * A guest's virtual hardware. Saved memory loads only into the hardware that it came from, so a
 * snapshot records this, and any change to the devices needs a new version.
 *
 * 1. The first release's, which its snapshots do not record.
 * 2. Replicas have the serial port `testbed.log`.
 * 3. So has the control guest, for its helpers.
 */
export interface Hardware {
  version: number;
  /** The value of QEMU's `-machine`. */
  board: string;
  /** The value of QEMU's `-cpu`. */
  cpu: string;
  /** Those options of `-accel` that decide which devices there are. */
  acceleratorOptions?: string;
}

export const HARDWARE_VERSION = 3;

const X86_64_V2 = 'qemu64,+cx16,+lahf-lm,+popcnt,+pni,+ssse3,+sse4.1,+sse4.2';

/** The levels that compilers target, for which QEMU has no names. */
const CPU_LEVELS = new Map([
  ['x86-64-v1', 'qemu64'],
  ['x86-64-v2', X86_64_V2],
  // Without xsaveopt, TCG does not let a kernel turn xsave on, and the boot hangs.
  ['x86-64-v3', `${X86_64_V2},+avx,+avx2,+bmi1,+bmi2,+f16c,+fma,+abm,+movbe,+xsave,+xsaveopt`],
]);

/** The hardware of a guest that boots now. `qemu` is QEMU's version. */
export function currentHardware(
  arch: Arch,
  accelerator: string,
  { qemu = OLDEST_QEMU, cpuModel }: { qemu?: string; cpuModel?: string } = {},
): Hardware {
  const model = cpuModel ?? defaultCpu(arch, accelerator);
  // From 11.1, hvf uses the interrupt controller of macOS, under which QMP's `stop` and `quit` can
  // hang. Earlier versions always emulate it, and refuse this option.
  const emulatesGic = accelerator === 'hvf' && arch === 'aarch64' && isAtLeast(qemu, '11.1');
  return {
    version: HARDWARE_VERSION,
    board: baseBoard(arch, accelerator),
    cpu: CPU_LEVELS.get(model) ?? model,
    ...(emulatesGic && { acceleratorOptions: 'kernel-irqchip=off' }),
  };
}

/** The hardware of a snapshot that records none. It must never change. */
export function firstHardware(arch: Arch, accelerator: string): Hardware {
  // The emulated processors that are quickest to translate for, yet run a stock kernel.
  const emulated = arch === 'x86_64' ? 'qemu64' : 'cortex-a72';
  const cpu = accelerator === 'tcg' ? emulated : 'host';
  return { version: 1, board: baseBoard(arch, accelerator), cpu };
}

/** The board, accelerator and processor: the same for the accelerator's probe and for guests. */
export function machineArguments(
  arch: Arch,
  accelerator: string,
  { board, cpu, acceleratorOptions } = currentHardware(arch, accelerator),
): string[] {
  // Left alone, TCG's translation cache grows to 1 GiB for each guest. At 64 MiB, a boot fills it twice.
  const options = accelerator === 'tcg' ? 'tb-size=128' : acceleratorOptions;
  const accel = options === undefined ? accelerator : `${accelerator},${options}`;
  return flags({ machine: board, accel, cpu });
}

function defaultCpu(arch: Arch, accelerator: string): string {
  if (accelerator === 'tcg') return arch === 'x86_64' ? 'x86-64-v2' : 'cortex-a72';
  // On an Intel Mac, guests crash when they use 1 GiB pages or AVX-512.
  return accelerator === 'hvf' && arch === 'x86_64' ? 'host,-pdpe1gb,-avx512vl' : 'host';
}

function baseBoard(arch: Arch, accelerator: string): string {
  // Firmware and kernel both spend time on each device that they find.
  if (arch === 'x86_64') return 'q35,sata=off,smbus=off,i8042=off,smm=off';
  // KVM offers only the host's interrupt controller. `highmem` stays on even for hvf: since 7.0,
  // QEMU fits the memory map to Apple's address width, and `highmem=off` caps memory at 3 GiB.
  return `virt,gic-version=${accelerator === 'kvm' ? 'host' : '3'}`;
}

/** `{ m: 256, nodefaults: true }` as `-m 256 -nodefaults`. */
export function flags(values: Record<string, string | number | true>): string[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value === true ? [`-${name}`] : [`-${name}`, String(value)],
  );
}
