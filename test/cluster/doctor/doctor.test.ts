import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { installMissingPackages } from '../../../src/cli/demo/install.js';
import { doctor } from '../../../src/cluster/doctor/doctor.js';
import { checkQemuCandidate } from '../../../src/cluster/doctor/support.js';
import { hostArch } from '../../../src/util/arch.js';
import { packageManager } from '../../../src/util/packages.js';
import { bareHost, put, refusal } from '../../support/bare-host.js';

const APT = packageManager('linux', 'ID=ubuntu');
const usesApt = packageManager() === APT;
const policy = (candidate) => `printf 'qemu:\\n  Installed: (none)\\n  Candidate: ${candidate}\\n'`;

function pretend(target, facts) {
  for (const [name, value] of Object.entries(facts)) {
    const real = Object.getOwnPropertyDescriptor(target, name);
    Object.defineProperty(target, name, { ...real, value });
    onTestFinished(() => void Object.defineProperty(target, name, real));
  }
}

/** A bare host on which the demo may install without asking. `installs` lists what it ran. */
function hostToInstallOn(aptGet = '') {
  const host = bareHost();
  pretend(process, { getuid: () => 0 });
  const quiet = vi.spyOn(console, 'error').mockImplementation(() => undefined);
  onTestFinished(() => quiet.mockRestore());
  const calls = [host.standIn('apt-get', aptGet), host.standIn('brew')];
  return { ...host, installs: () => calls.flatMap((list) => list().map(([verb]) => verb)) };
}

test.each([
  ['1:6.2+dfsg-2ubuntu6.27', 'ID=ubuntu\nVERSION_ID="22.04"', 'apt offers QEMU 6.2'],
  ['(none)', 'ID=ubuntu\nVERSION_ID="22.04"', 'ubuntu 22.04 has an old QEMU'],
  ['(none)', 'ID=debian\r\nVERSION_ID="11"\r\n', 'debian 11 has an old QEMU'],
  ['1:7.2+dfsg-7~bpo11+1', 'ID=debian\nVERSION_ID="11"', undefined],
  ['1:10.0.2+ds-1', 'ID=debian', undefined],
  ['(none)', 'ID=debian', undefined],
  ['(none)', 'ID=ubuntu\nVERSION_ID="24.04"', undefined],
])('the candidate %s on %j: %s', async (candidate, osRelease, problem) => {
  bareHost().standIn('apt-cache', policy(candidate));
  const checking = expect(checkQemuCandidate('x86_64', APT, osRelease));
  if (problem) await checking.rejects.toThrow(refusal('prerequisite', problem, 'Ubuntu 24.04'));
  else await checking.resolves.toBeUndefined();
});

test.for([
  [
    "apt's QEMU is too old",
    'QEMU 6.2',
    (host) => host.standIn('apt-cache', policy('1:6.2+dfsg-2')),
  ],
  [
    'the QEMU on PATH is too old',
    'version 6.2.0',
    (host) => host.standIn(`qemu-system-${hostArch()}`, 'echo QEMU emulator version 6.2.0'),
  ],
  ['the cache cannot be made', 'cache', (host) => put(host.cache, 'a file')],
  ['it is Windows', 'does not run on win32', () => pretend(process, { platform: 'win32' })],
  ['Node.js is too old', '18.19.1', () => pretend(process.versions, { node: '18.19.1' })],
  [
    'Node.js is under Rosetta',
    'Rosetta',
    (host) => {
      pretend(process, { platform: 'darwin', arch: 'x64' });
      host.standIn('sysctl', 'echo 1');
    },
  ],
])('nothing is installed where %s', async ([name, message, arrange], { skip }) => {
  skip(name.startsWith('apt') && !usesApt, 'this host does not use apt');
  const host = hostToInstallOn();
  arrange(host);
  expect(await doctor()).toSatisfy(({ ok, install }) => !ok && install === undefined);
  await expect(installMissingPackages()).rejects.toThrow(refusal('prerequisite', message));
  expect(host.installs()).toEqual([]);
});

test('a QEMU that only `apt-get update` shows to be too old is not installed', async ({ skip }) => {
  skip(!usesApt, 'this host does not use apt');
  const host = hostToInstallOn(': >"$0.updated"');
  const updated = join(host.bin, 'apt-get.updated');
  host.standIn('apt-cache', `[ ! -e ${updated} ] || ${policy('1:6.2+dfsg-2')}`);
  await expect(installMissingPackages()).rejects.toThrow(refusal('prerequisite', 'QEMU 6.2'));
  expect([existsSync(updated), host.installs()]).toEqual([true, ['update']]);
});

test('a host that only lacks packages gets them', async ({ skip }) => {
  skip(!usesApt, 'this host does not use apt');
  const host = hostToInstallOn();
  host.standIn('apt-cache', policy('1:8.2.2+ds-0ubuntu1'));
  await expect(installMissingPackages()).rejects.toThrow(refusal('prerequisite', 'missing: qemu'));
  expect(host.installs()).toEqual(['update', 'install']);
});

test('a Mac without Homebrew is sent there first', async () => {
  bareHost();
  pretend(process, { platform: 'darwin' });
  const { findings, install } = await doctor();
  expect([findings[1].fix, install]).toEqual([expect.stringContaining('brew.sh'), undefined]);
});
