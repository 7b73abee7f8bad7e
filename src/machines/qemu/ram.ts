import { flags } from './hardware.js';

/** A guest's main memory, by the name that QEMU's migration stream has for it. */
export interface RamBlock {
  name: string;
  bytes: number;
}

/** A file that holds that memory as the guest sees it, for QEMU to map copy-on-write. */
export interface RamFile extends RamBlock {
  path: string;
}

/** Where a save is to leave the main memory. An `existing` file is only read. */
export interface RamTarget {
  path: string;
  existing: boolean;
}

/** Elsewhere it is not known that a guest's writes to a private mapping stay out of the file. */
export function mapsRam(accelerator: string, platform = process.platform): boolean {
  return platform === 'linux' && (accelerator === 'tcg' || accelerator === 'kvm');
}

/**
 * Makes QEMU wait for saved state. The backend takes the name of the board's own, so the guest's
 * hardware is the same with and without it.
 */
export function incomingArguments(ram?: RamFile): string[] {
  if (ram === undefined) return ['-incoming', 'defer'];
  const { name: id, bytes: size, path } = ram;
  const backend = { 'qom-type': 'memory-backend-file', id, size, 'mem-path': path, share: false };
  const object = JSON.stringify(backend);
  return flags({ object, machine: `memory-backend=${id}`, incoming: 'defer' });
}
