import type { Arch } from '../host/arch.js';

/**
 * A guest's virtual hardware. Saved memory loads only into the hardware that it came from, so a
 * snapshot records this, and any change to the devices needs a new version.
 *
 * 1. The first release's, which its snapshots do not record.
 * 2. Replicas have the serial port `testbed.log`.
 */
export interface Hardware {
  version: number;
  /** The value of QEMU's `-machine`. */
  board: string;
  /** The value of QEMU's `-cpu`. */
  cpu: string;
}

export const HARDWARE_VERSION = 2;

const X86_64_V2 = 'qemu64,+cx16,+lahf-lm,+popcnt,+pni,+ssse3,+sse4.1,+sse4.2';

/** The levels that compilers target, for which QEMU has no names. */
const CPU_LEVELS = new Map([
  ['x86-64-v1', 'qemu64'],
  ['x86-64-v2', X86_64_V2],
  ['x86-64-v3', `${X86_64_V2},+avx,+avx2,+bmi1,+bmi2,+f16c,+fma,+abm,+movbe,+xsave`],
]);

/** The hardware of a guest that boots now. */
export function currentHardware(arch: Arch, accelerator: string, cpuModel?: string): Hardware {
  const { board, cpu } = firstHardware(arch, accelerator);
  const model = cpuModel ?? (arch === 'x86_64' && accelerator === 'tcg' ? 'x86-64-v2' : cpu);
  return { version: HARDWARE_VERSION, board, cpu: CPU_LEVELS.get(model) ?? model };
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
  { board, cpu } = currentHardware(arch, accelerator),
): string[] {
  return [
    ...['-machine', board],
    // Left alone, TCG's translation cache grows to 1 GiB for each guest. At 64 MiB, a boot fills it twice.
    ...['-accel', accelerator === 'tcg' ? 'tcg,tb-size=128' : accelerator],
    ...['-cpu', cpu],
  ];
}

function baseBoard(arch: Arch, accelerator: string): string {
  // Firmware and kernel both spend time on each device that they find.
  if (arch === 'x86_64') return 'q35,sata=off,smbus=off,i8042=off,smm=off';
  // KVM offers only the host's interrupt controller. `highmem` stays on even for hvf: since 7.0,
  // QEMU fits the memory map to Apple's address width, and `highmem=off` caps memory at 3 GiB.
  return `virt,gic-version=${accelerator === 'kvm' ? 'host' : '3'}`;
}
