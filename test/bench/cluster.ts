import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { execa } from 'execa';
import { hostArch } from '../../src/host/arch.js';
import { leanKernel } from '../../src/images/lean.js';
import { Testbed } from '../../src/index.js';
import { chooseAccelerator } from '../../src/qemu/accelerator.js';
import { kernelCommandLine } from '../../src/qemu/arguments.js';
import { machineArguments } from '../../src/qemu/machine.js';
import { qemuProgram } from '../../src/qemu/version.js';
import { callSupervisor } from '../../src/supervisor/client.js';
import { processesOf } from '../../src/testbed/running.js';
import { Workspace } from '../../src/workspace/paths.js';
import { guestTcp } from './guest-tcp.js';
import { bareNode, command, compare, run, timed } from './timing.js';

const GUEST_MIB = 256;

/** The etcd testbed on the lean image. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const settings = { workspace: join(folder, 'bed'), profile: 'etcd', sshPort: 'auto' };
  const files = new Workspace(settings.workspace);
  const bed = await Testbed.prepare(settings);
  const { baseImage } = await bed.info();
  const tb = (...args) => timed(() => command(...args, '--workspace', bed.workspace));
  const firstStart = async (...flags) => {
    await bed.destroy();
    await Testbed.prepare(settings);
    return tb('start', ...flags);
  };
  const repeat = async (work, count = runs) => {
    const samples = [];
    while (samples.length < count) samples.push(await work());
    return samples;
  };
  try {
    const start = await compare(
      runs,
      { name: 'cold start, on new disks', against: 'four bare QEMUs', target: { atMost: 1.8 } },
      () => firstStart('--no-snapshot').finally(() => bed.stop({ timeout: 0 })),
      () => bareBoot(baseImage),
    );
    const withSnapshot = {
      name: 'the same, saving the snapshot',
      unit: 'ms',
      ours: [await firstStart()],
      baseline: start.baseline,
    };
    const memory = {
      name: 'host memory when idle',
      unit: 'MiB',
      ours: await repeat(() => bed.status().then(() => resident(files))),
      baseline: { name: "the guests' memory", samples: [4 * GUEST_MIB] },
      target: { of: 'ratio', atMost: 1.3 },
    };
    const reset = {
      name: 'reset, until healthy',
      unit: 'ms',
      ours: await repeat(() => tb('reset')),
      baseline: { name: 'cold start', samples: start.ours },
      target: { of: 'ratio', atMost: 0.15 },
    };
    const healed = (work) => () => work().finally(() => bed.fault.heal());
    const hop = [
      'ssh',
      '-F',
      '/usr/local/lib/testbed/ssh_config',
      '-o',
      'ControlPath=none',
      'replica-2',
    ];
    const twoHops = () =>
      run(
        'ssh',
        '-F',
        files.sshConfig,
        'allocdb-control',
        'sudo',
        ...hop,
        'sudo',
        'testbed-guest',
        'isolate',
      );
    const isolate = await compare(
      runs,
      { name: 'control -- isolate 2', against: 'two new ssh hops', target: { atMost: 0.35 } },
      healed(() => tb('control', 'isolate', 2)),
      () => timed(twoHops).finally(() => bed.control.run(['heal', 2])),
    );
    await bed.reset();
    const partition = await compare(
      runs * 5,
      { name: 'fault partition', against: 'node -e 0', target: { atMost: 3 } },
      healed(() => tb('fault', 'partition', 1, '2,3')),
      bareNode,
    );
    const request = { kind: 'partition', groups: [1] };
    const inForce = {
      name: 'a call to the supervisor, until a partition is in force and stored',
      unit: 'ms',
      ours: await repeat(
        healed(() => timed(() => callSupervisor(files, 'inject', { request }))),
        runs * 5,
      ),
      target: { of: 'value', atMost: 10 },
    };
    return [
      start,
      withSnapshot,
      reset,
      memory,
      isolate,
      partition,
      inForce,
      ...(await guestTcp(runs, bed, folder)),
    ];
  } finally {
    await bed.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The same kernel, options and board as a guest, with no disk or network. */
async function bareBoot(image) {
  const arch = hostArch();
  const kernel = leanKernel(image, false);
  const args = [
    ...['-nodefaults', '-display', 'none', '-serial', 'stdio', '-m', String(GUEST_MIB)],
    ...machineArguments(arch, await chooseAccelerator(arch, {})),
    ...['-kernel', kernel.image, '-initrd', kernel.initrd, '-append', kernelCommandLine(arch)],
  ];
  const boot = async () => {
    const qemu = spawn(qemuProgram(arch), args, {
      stdio: ['ignore', 'pipe', 'inherit'],
      timeout: 300_000,
    });
    for await (const line of createInterface(qemu.stdout)) {
      if (!line.includes('first user process')) continue;
      qemu.kill('SIGKILL');
      return once(qemu, 'exit');
    }
    throw new Error('A bare QEMU ended before its first user process.');
  };
  return timed(() => Promise.all([boot(), boot(), boot(), boot()]));
}

async function resident(files) {
  const { guests, supervisors } = processesOf(files);
  const { stdout } = await execa('ps', [
    '-o',
    'rss=',
    '-p',
    [...guests.values(), ...supervisors].join(','),
  ]);
  return stdout.split('\n').reduce((sum, kibibytes) => sum + Number(kibibytes), 0) / 1024;
}
