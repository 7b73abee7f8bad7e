import type { Arch } from '../host/arch.js';

/** The emulated processors that are quickest to translate for, yet run a stock kernel. */
const EMULATED_CPU: Readonly<Record<Arch, string>> = { x86_64: 'qemu64', aarch64: 'cortex-a72' };

/** The board, accelerator and processor: the same for the accelerator's probe and for guests. */
export function machineArguments(arch: Arch, accelerator: string): string[] {
  const emulated = accelerator === 'tcg';
  return [
    ...['-machine', board(arch, accelerator)],
    // Left alone, TCG's translation cache grows to 1 GiB for each guest. At 64 MiB, a boot fills it twice.
    ...['-accel', emulated ? 'tcg,tb-size=128' : accelerator],
    ...['-cpu', emulated ? EMULATED_CPU[arch] : 'host'],
  ];
}

function board(arch: Arch, accelerator: string): string {
  // Firmware and kernel both spend time on each device that they find.
  if (arch === 'x86_64') return 'q35,sata=off,smbus=off,i8042=off,smm=off';
  // KVM offers only the host's interrupt controller. `highmem` stays on even for hvf: since 7.0,
  // QEMU fits the memory map to Apple's address width, and `highmem=off` caps memory at 3 GiB.
  return `virt,gic-version=${accelerator === 'kvm' ? 'host' : '3'}`;
}
