import { rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { release } from 'node:os';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ARCHES, hostArch } from '../../../src/util/arch.js';
import { chooseAccelerator } from '../../../src/machines/qemu/accelerator.js';
import { bareHost, put, recordingContext, refusal } from '../../support/bare-host.js';

vi.mock('node:os', { spy: true });
vi.mock('node:fs/promises', { spy: true });

const FOREIGN = ARCHES.find((arch) => arch !== hostArch());
const WORKS = 'printf AZ';

/** A host whose QEMU is `script`, and whose KVM device is a plain file. */
function hostWith(script, platform = 'linux') {
  const { folder, standIn } = bareHost();
  const install = (text) => standIn(`qemu-system-${hostArch()}`, text);
  const kvmDevice = put(join(folder, 'kvm'), '');
  const choose = async (arch = hostArch()) => {
    const context = recordingContext();
    const accelerator = await chooseAccelerator(arch, context, { platform, kvmDevice });
    return [accelerator, ...context.of('warning').map(({ message }) => message)];
  };
  return { choose, install, standIn, kvmDevice, calls: install(script) };
}

test.each([
  ['linux', 'kvm'],
  ['darwin', 'hvf'],
])('%s gets %s once guest code has run on it, and asks only once', async (platform, name) => {
  const { choose, calls } = hostWith(WORKS, platform);
  expect([await choose(), await choose()]).toEqual([[name], [name]]);
  expect(calls().map((args) => args.join(' '))).toEqual([
    expect.stringContaining(`-accel ${name} -cpu host`),
  ]);
});

test('a failure gives TCG and one warning, which says how to ask again', async () => {
  const { choose, calls } = hostWith('echo "Error: HV_UNSUPPORTED" >&2; exit 1', 'darwin');
  const first = await choose();
  expect(first).toEqual(['tcg', expect.stringMatching(/hvf.*HV_UNSUPPORTED.*QEMU_ACCEL=tcg/)]);
  expect(await choose()).toEqual(first);
  expect(calls()).toHaveLength(1);
  rmSync(/delete (.*\.txt)/.exec(first[1])[1]);
  await choose();
  expect(calls()).toHaveLength(2);
});

test('another kernel or another QEMU is probed again', async () => {
  const { choose, install, calls } = hostWith('exit 1');
  await choose();
  vi.mocked(release).mockReturnValueOnce('99.0.0');
  await choose();
  expect(calls()).toHaveLength(2);
  install(WORKS);
  expect(await choose()).toEqual(['kvm']);
});

test('the device counts as it is now, whatever was cached', async () => {
  const { choose, kvmDevice } = hostWith(WORKS);
  await choose();
  rmSync(kvmDevice);
  expect(await choose()).toEqual(['tcg', expect.stringContaining(`there is no ${kvmDevice}`)]);
  put(kvmDevice, '');
  expect(await choose()).toEqual(['kvm']);
});

test('a user who may not open it is told of the group', async ({ skip }) => {
  skip(process.getuid() === 0, 'root may open any device');
  const { choose, kvmDevice } = hostWith(WORKS);
  for (const name of ['CI', 'GITHUB_ACTIONS']) vi.stubEnv(name, undefined);
  rmSync(kvmDevice);
  put(kvmDevice, '', 0o400);
  expect(await choose()).toEqual(['tcg', expect.stringContaining('Join the group')]);
});

test('a CI job, which cannot log in again, is told what works there', async () => {
  const { choose, kvmDevice } = hostWith(WORKS);
  vi.stubEnv('GITHUB_ACTIONS', 'true');
  vi.mocked(open).mockRejectedValueOnce(Object.assign(new Error('denied'), { code: 'EACCES' }));
  const [, warning] = await choose();
  expect(warning).toContain(`sudo chown "$(id -un)" ${kvmDevice}`);
  expect(warning).not.toContain('log in');
});

test('under Rosetta, the warning blames Rosetta', async ({ skip }) => {
  skip(process.arch !== 'x64', 'only an x64 Node.js can be translated');
  const { choose, standIn } = hostWith('exit 1', 'darwin');
  standIn('sysctl', 'echo 1');
  expect(await choose()).toEqual(['tcg', expect.stringMatching(/Rosetta.*arm64 build/)]);
});

test('a foreign architecture and QEMU_ACCEL need no probe and no warning', async () => {
  const { choose, calls } = hostWith('exit 1');
  expect(await choose(FOREIGN)).toEqual(['tcg']);
  for (const name of ['tcg', ' KVM\r']) {
    vi.stubEnv('QEMU_ACCEL', name);
    expect(await choose()).toEqual([name.trim().toLowerCase()]);
  }
  expect(calls()).toEqual([]);
});

test.each([
  ['hvf', hostArch(), 'kvm or tcg'],
  ['tcg,x=y', hostArch(), 'kvm or tcg'],
  ['kvm', FOREIGN, 'to tcg'],
])('QEMU_ACCEL=%s is refused for %s on Linux', async (name, arch, hint) => {
  const { choose } = hostWith(WORKS);
  vi.stubEnv('QEMU_ACCEL', name);
  await expect(choose(arch)).rejects.toThrow(refusal('input', `QEMU_ACCEL is "${name}"`, hint));
});
