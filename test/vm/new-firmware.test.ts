import { resolve } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { Testbed } from '../../src/index.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';

/** The share folder of an unpacked ovmf package from mid-2023 or later, such as Debian 13's. */
const share = process.env.NEW_FIRMWARE_DIR;

// Such firmware has a driver for virtio serial ports, and reads what was meant for the agent.
test('a guest boots, powers on and reboots through recent UEFI firmware', async ({ skip }) => {
  skip(!share, 'set NEW_FIRMWARE_DIR to usr/share of an unpacked, recent ovmf package');
  vi.stubEnv('QEMU_SHARE_DIR', share);
  onTestFinished(() => void vi.unstubAllEnvs());
  const { workspace, bed, files } = ownBed();
  const small = { profile: IDLE_PROFILE, replicas: 1, sshPort: 'auto', snapshot: false };
  await Testbed.up({ workspace, ...small, arch: 'x86_64', boot: 'uefi', cache: false });
  const boots = new Set();
  const expectNewBoot = async () => {
    await bed.waitUntilHealthy();
    const id = await asRoot(bed.guest(1), 'cat /proc/sys/kernel/random/boot_id');
    expect(boots).not.toContain(id);
    boots.add(id);
  };
  await expectNewBoot();

  await bed.fault.powerOff(1);
  await bed.fault.powerOn(1);
  await expectNewBoot();
  const { stdout } = await execa('ps', [
    '-ww',
    '-o',
    'args=',
    '-p',
    `${processesOf(files).guests.get(1)}`,
  ]);
  expect(stdout).toContain(resolve(share));

  await bed.control.run(['reboot', 1]);
  await expectNewBoot();
});
