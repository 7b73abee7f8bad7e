import { findFirmware, type Firmware } from '../../machines/qemu/firmware.js';
import { findIsoBuilder } from '../../machines/seed/iso.js';
import type { Arch } from '../../util/arch.js';
import type { Need } from '../../util/packages.js';
import { missingError, missingTools, type Missing } from '../../util/prerequisites.js';

export interface Purpose {
  arch: Arch;
  usesFirmware: boolean;
  buildsLeanImage: boolean;
}

function needsOf({ usesFirmware, buildsLeanImage }: Purpose): Need[] {
  return [
    ...(['qemu', 'qemu-img', 'ssh', 'ssh-keygen', 'iso-builder'] as const),
    ...(usesFirmware ? (['firmware'] as const) : []),
    ...(buildsLeanImage
      ? (['mmdebstrap', 'fakeroot', 'mkfs.ext4', 'cpio', 'xz', 'lz4', 'zstd', 'depmod'] as const)
      : []),
  ];
}

/** All that this host lacks, so that one install command fixes it. */
export async function missingPrerequisites(purpose: Purpose): Promise<Missing[]> {
  const { arch, usesFirmware } = purpose;
  const missing = missingTools(needsOf(purpose), arch);
  if (findIsoBuilder() === undefined) {
    missing.push({
      what: 'an ISO builder (hdiutil, mkisofs, genisoimage or xorriso)',
      need: 'iso-builder',
    });
  }
  if (usesFirmware && (await findFirmware(arch)) === undefined) missing.push(missingFirmware(arch));
  return missing;
}

export async function requireFirmware(arch: Arch): Promise<Firmware> {
  const firmware = await findFirmware(arch);
  if (firmware !== undefined) return firmware;
  throw missingError([missingFirmware(arch)], arch);
}

function missingFirmware(arch: Arch): Missing {
  const fix =
    'If the firmware is installed in an unusual place, name its folder in QEMU_SHARE_DIR.';
  return { what: `UEFI firmware for ${arch}`, need: 'firmware', fix };
}
