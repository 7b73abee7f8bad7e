import { expect, test } from 'vitest';
import { qemuArguments } from '../../src/qemu/arguments.js';

const spec = {
  name: 'g',
  arch: 'aarch64',
  accelerator: 'hvf',
  cpus: 2,
  memoryMiB: 1024,
  systemDisk: 'a,b:c',
  seed: 's',
  console: 'c,d',
  links: [],
};
const valuesOf = (args, flag) => args.filter((_, index) => args[index - 1] === flag);

test("on a Mac, a guest gets hvf, the host's processor and Homebrew's firmware, and never -daemonize", () => {
  const code = { path: '/opt/homebrew/share/qemu,1/edk2-aarch64-code.fd', format: 'raw' };
  const args = qemuArguments({ ...spec, firmware: { code, vars: 'v.fd' } });
  expect([valuesOf(args, '-accel'), valuesOf(args, '-cpu')]).toEqual([['hvf'], ['host']]);
  expect(valuesOf(args, '-drive')).toEqual([
    'if=pflash,format=raw,readonly=on,file.filename=/opt/homebrew/share/qemu,,1/edk2-aarch64-code.fd',
    'if=pflash,format=raw,file.filename=v.fd',
  ]);
  expect(args).not.toContain('-daemonize');
});

test("a path's commas and colons mean nothing to QEMU", () => {
  const args = qemuArguments(spec);
  expect(JSON.parse(valuesOf(args, '-blockdev')[0]).file).toEqual({
    driver: 'file',
    filename: 'a,b:c',
  });
  expect(valuesOf(args, '-chardev')[0]).toContain('path=c,,d,');
});

test("a full disk on the host is the guest's error, and does not pause it", () => {
  const disks = valuesOf(qemuArguments({ ...spec, dataDisk: 'd' }), '-device').filter((value) =>
    value.startsWith('virtio-blk'),
  );
  expect(disks).toEqual(Array(3).fill(expect.stringContaining('werror=report')));
});

test('the uplink is shut unless opened, and forwards from loopback alone', () => {
  const netdev = (open) =>
    valuesOf(qemuArguments({ ...spec, uplink: { mac: 'm', open, sshPort: 2220 } }), '-netdev');
  expect(netdev(false)).toEqual([
    expect.stringMatching(/restrict=on.*hostfwd=tcp:127\.0\.0\.1:2220-/),
  ]);
  expect(netdev(true)).toEqual([expect.stringContaining('restrict=off')]);
});
