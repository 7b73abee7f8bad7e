import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import * as z from 'zod';
import type { Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { unlessMissing } from '../../util/files.js';
import { readText } from '../../util/text.js';

/** The paths of a firmware's code and of the template for its variables. */
export type FirmwarePair = readonly [code: string, vars: string];

const flashFile = z.object({ filename: z.string() });

/** The part of QEMU's docs/interop/firmware.json that describes split code and variables. */
const descriptor = z.object({
  'interface-types': z.array(z.string()),
  mapping: z.object({
    device: z.literal('flash'),
    executable: flashFile,
    'nvram-template': flashFile,
  }),
  targets: z.array(z.object({ architecture: z.string(), machines: z.array(z.string()) })),
  features: z.array(z.string()),
});

/** `amd-sev` is not among these, as the ordinary builds of Debian and Fedora list it too. */
const UNWANTED = [
  'requires-smm',
  'secure-boot',
  'enrolled-keys',
  'amd-sev-snp',
  'intel-tdx',
  'host-uefi-vars',
];

const BOARD: Readonly<Record<Arch, RegExp>> = { x86_64: /^pc-(q35|\*)/, aarch64: /^virt\b/ };

/**
 * The plain UEFI firmware that descriptors offer, best first. As QEMU specifies, they rank by file
 * name, and a file in a later folder replaces or, if empty, hides one of that name in an earlier.
 */
export async function describedPairs(arch: Arch, folders: string[]): Promise<FirmwarePair[]> {
  const files = new Map<string, string>();
  for (const folder of folders) {
    const names = await unlessMissing(readdir(folder)).catch(ignored(`listing ${folder}`));
    for (const name of names ?? []) {
      if (name.endsWith('.json')) files.set(name, join(folder, name));
    }
  }
  const ranked = [...files].sort(([a], [b]) => (a < b ? -1 : 1));
  const pairs = await Promise.all(ranked.map(([, path]) => readPair(arch, path)));
  return pairs.filter((pair) => pair !== undefined);
}

async function readPair(arch: Arch, path: string): Promise<FirmwarePair | undefined> {
  // Other packages put descriptors here too, and a broken one is no reason to stop looking.
  const found = await readText(path, { what: 'firmware descriptor', maxBytes: 2 ** 20 })
    .then((text) => descriptor.parse(JSON.parse(text)))
    .catch(ignored(`reading ${path}`));
  if (found === undefined) return undefined;
  const { mapping, targets, features } = found;
  const fits = targets.some(
    ({ architecture, machines }) =>
      architecture === arch && machines.some((machine) => BOARD[arch].test(machine)),
  );
  const plain = !features.some((feature) => UNWANTED.includes(feature));
  if (!fits || !plain || !found['interface-types'].includes('uefi')) return undefined;
  return [mapping.executable.filename, mapping['nvram-template'].filename];
}
