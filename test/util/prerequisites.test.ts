import { expect, onTestFinished, test, vi } from 'vitest';
import { packageManager } from '../../src/util/packages.js';
import {
  installCommand,
  missingError,
  missingTools,
  refuseMissing,
} from '../../src/util/prerequisites.js';
import { bareHost, refusal } from '../support/bare-host.js';

const linux = (osRelease) => packageManager('linux', osRelease);

function asUser(uid) {
  const spy = vi.spyOn(process, 'getuid').mockReturnValue(uid);
  onTestFinished(() => spy.mockRestore());
}

test('each missing program is listed once, by its own name', () => {
  bareHost().standIn('ssh');
  expect(missingTools(['qemu', 'ssh', 'xz', 'xz', 'firmware', 'iso-builder'], 'aarch64')).toEqual([
    { what: 'qemu-system-aarch64', need: 'qemu' },
    { what: 'xz', need: 'xz' },
  ]);
});

test.each([
  ['ID=debian', 'apt-get install -y --no-install-recommends qemu-system-arm qemu-efi-aarch64'],
  ['ID="rocky"\nID_LIKE="rhel centos"', 'dnf install -y qemu-system-aarch64-core edk2-aarch64'],
  ['ID=manjaro\nID_LIKE=arch', 'pacman -S --needed --noconfirm qemu-system-aarch64 edk2-aarch64'],
  ['ID_LIKE="opensuse suse"', 'zypper --non-interactive install qemu-arm qemu-uefi-aarch64'],
  ['ID=alpine', 'apk add qemu-system-aarch64 aavmf'],
])('%j gets its own command, whatever else is on PATH', (osRelease, command) => {
  bareHost().standIn('brew');
  asUser(0);
  expect(installCommand(['qemu', 'firmware'], 'aarch64', linux(osRelease)).join(' ')).toBe(command);
});

test('an ordinary user gets sudo, but never for Homebrew', () => {
  asUser(1000);
  const needs = ['qemu', 'qemu-img', 'firmware', 'mmdebstrap'];
  const ubuntu = installCommand(needs, 'x86_64', linux('ID=ubuntu'));
  expect(ubuntu.slice(0, 2)).toEqual(['sudo', 'apt-get']);
  expect(ubuntu).toContain('debian-archive-keyring');
  expect(installCommand(needs, 'x86_64', packageManager('darwin')).join(' ')).toBe(
    'brew install qemu',
  );
});

test('an unknown system is judged by its PATH', () => {
  const { standIn } = bareHost();
  expect(linux('ID=nixos')).toBeUndefined();
  standIn('apk');
  expect(linux('ID=nixos').install).toEqual(['apk', 'add']);
});

test('there is no command where there is no package', () => {
  expect(installCommand(['mmdebstrap'], 'x86_64', linux('ID=fedora'))).toBeUndefined();
  expect(installCommand([], 'x86_64')).toBeUndefined();
});

test('one error lists everything, with one command and each fix', () => {
  asUser(1000);
  const missing = [
    { what: 'ssh', need: 'ssh' },
    { what: 'ssh-keygen', need: 'ssh-keygen' },
    { what: 'mmdebstrap', need: 'mmdebstrap' },
    { what: 'the binary /a', fix: 'Build it.' },
  ];
  const { message, hint } = missingError(missing, 'x86_64', linux('ID=arch'));
  for (const { what } of missing) expect(message).toContain(`\n  - ${what}`);
  expect(hint.split('\n')).toEqual([
    'Run: sudo pacman -S --needed --noconfirm openssh',
    expect.stringContaining('mmdebstrap'),
    'Build it.',
  ]);
  expect(() => refuseMissing(missing, 'x86_64')).toThrow(refusal('prerequisite', message));
  expect(() => refuseMissing([], 'x86_64')).not.toThrow();
});
