import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { hostArch } from '../../src/util/arch.js';
import { packageFile } from '../../src/util/locations.js';
import { findTool } from '../../src/util/tools.js';
import { qemuProgram } from '../../src/machines/qemu/version.js';
import { put } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';

const CLOCKSOURCE = 'cat /sys/devices/system/clocksource/clocksource0/current_clocksource';

test('a guest whose kernel miscalibrates the TSC keeps the time', async ({ skip }) => {
  skip(hostArch() !== 'x86_64', 'only x86 has a TSC');
  const { folder, bed, tb } = ownBed();
  const qemu = qemuProgram('x86_64');
  put(join(folder, 'real'), `${findTool(qemu)}\n`);
  put(join(folder, qemu), readFileSync(packageFile('test/support/fast-tsc-qemu.sh')), 0o755);
  const up = ['up', '--profile', IDLE_PROFILE, '--replicas', 1, '--ssh-port', 'auto'];
  await tb.ok([...up, '--image', 'lean', '--no-cache', '--no-snapshot'], {
    env: { QEMU_ACCEL: 'tcg', PATH: folder + delimiter + process.env.PATH },
  });
  expect(await asRoot(bed.guest('control'), CLOCKSOURCE)).toBe('tsc');
  expect(await asRoot(bed.guest(1), CLOCKSOURCE)).toBe('hpet');

  // A clock that runs fast ends the sleep early, and is then ahead of the host's.
  const before = Date.now();
  const guestTime = Number(await asRoot(bed.guest(1), 'sleep 3; date +%s%3N'));
  const after = Date.now();
  expect(after - before).toBeGreaterThanOrEqual(3000);
  expect(guestTime).toBeGreaterThan(before);
  expect(guestTime).toBeLessThan(after + 1000);
});
