import { expect, test } from 'vitest';
import { qemuArguments } from '../../../src/machines/qemu/arguments.js';
import { currentHardware, firstHardware } from '../../../src/machines/qemu/hardware.js';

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

test.each([
  ['aarch64', 'hvf', '11.0.2', 'hvf', 'host'],
  ['aarch64', 'hvf', '11.1.0', 'hvf,kernel-irqchip=off', 'host'],
  ['aarch64', 'hvf', '12.0.0', 'hvf,kernel-irqchip=off', 'host'],
  ['aarch64', 'kvm', '11.1.0', 'kvm', 'host'],
  ['x86_64', 'hvf', '11.1.0', 'hvf', 'host,-pdpe1gb,-avx512vl'],
  ['x86_64', 'kvm', '11.1.0', 'kvm', 'host'],
])('%s with %s on QEMU %s gets -accel %s -cpu %s', (arch, accelerator, qemu, accel, cpu) => {
  const hardware = currentHardware(arch, accelerator, { qemu });
  const args = qemuArguments({ ...spec, arch, accelerator, hardware });
  expect([valuesOf(args, '-accel'), valuesOf(args, '-cpu')]).toEqual([[accel], [cpu]]);
});

test('a CPU model is a level, or else goes to QEMU as it is', () => {
  const cpu = (cpuModel) => currentHardware('x86_64', 'tcg', { cpuModel }).cpu;
  expect([cpu(undefined), cpu('x86-64-v1'), cpu('max,-svm')]).toEqual([
    cpu('x86-64-v2'),
    'qemu64',
    'max,-svm',
  ]);
});

test("the first release's hardware has no log port, and no hardware needs the deprecated -mon", () => {
  const replica = { ...spec, serviceLog: 'l', control: { pidFile: 'p', qmp: 'q', agent: 'a' } };
  const [first, now] = [firstHardware('aarch64', 'hvf'), undefined].map((hardware) =>
    qemuArguments({ ...replica, hardware }).join(' '),
  );
  expect(first).toMatch(/max_ports=2 .*testbed.agent$/);
  expect(now).toContain('name=testbed.log');
  for (const line of [first, now]) {
    expect(line).toContain(' -chardev socket,id=qmp,path=q,');
    expect(line).not.toContain(' -mon ');
  }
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
