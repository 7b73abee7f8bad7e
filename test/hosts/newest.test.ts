// A cloud image with the newest kernel and OpenSSH of Debian's backports, sudo-rs and uutils.
import { beforeAll, expect, test } from 'vitest';
import { imageFile, rehearsal } from './rehearsal.js';

const { replica, ...steps } = rehearsal();
beforeAll(() => steps.up(['--base-image-path', imageFile('debian.img')]));

test('the guests are what this rehearsal claims', async () => {
  expect(await replica('sudo --version 2>&1')).toContain('sudo-rs');
  expect(await replica('readlink -f /usr/bin/env')).toMatch(/cargo|coreutils/);
  expect(await replica('ssh -V 2>&1; cat /proc/version')).toMatch(/bpo13[^]*\n.*bpo13/);
});

test('control -- isolate cuts the replica off', steps.isolate);
test('a power cut keeps what was synced', steps.powerCut);
test('reset returns to the first boot', steps.reset);
test('stop is clean', steps.stop);
