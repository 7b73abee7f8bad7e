import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { qemuVersion } from '../../../src/machines/qemu/version.js';
import { bareHost, put, refusal } from '../../support/bare-host.js';

const install = (host, version) =>
  host.standIn('qemu-system-aarch64', `echo 'QEMU emulator version ${version}'`);

test('one binary is asked once, and an upgraded one again', async () => {
  const host = bareHost();
  const calls = install(host, '7.2.19 (Debian 1:7.2+dfsg-7+deb12u16)');
  expect([await qemuVersion('aarch64'), await qemuVersion('aarch64')]).toEqual([
    '7.2.19',
    '7.2.19',
  ]);
  expect(calls()).toEqual([['--version']]);
  install(host, '10.0.0');
  expect(await qemuVersion('aarch64')).toBe('10.0.0');
});

test.each(['6.2.0', '7.1.94'])('%s is refused by name, from the cache too', async (version) => {
  install(bareHost(), version);
  const tooOld = refusal('prerequisite', new RegExp(`version ${version}.* 7.2 or later`));
  await expect(qemuVersion('aarch64')).rejects.toThrow(tooOld);
  await expect(qemuVersion('aarch64')).rejects.toThrow(tooOld);
});

test('a missing QEMU, and a program that is none, are named', async () => {
  const host = bareHost();
  await expect(qemuVersion('aarch64')).rejects.toThrow(
    refusal('prerequisite', 'qemu-system-aarch64'),
  );
  install(host, 'unknown');
  await expect(qemuVersion('aarch64')).rejects.toThrow(refusal('prerequisite', 'names no version'));
});

test('a damaged cache is passed over', async () => {
  const host = bareHost();
  install(host, '9.2.1');
  await qemuVersion('aarch64');
  const folder = join(host.cache, 'host');
  put(join(folder, readdirSync(folder)[0]), '\0\0\0');
  expect(await qemuVersion('aarch64')).toBe('9.2.1');
});

test('a cache that cannot be written fails nothing', async () => {
  const host = bareHost();
  install(host, '9.2.1');
  put(host.cache, 'a file');
  expect(await qemuVersion('aarch64')).toBe('9.2.1');
});
