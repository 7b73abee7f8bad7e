import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { hostArch } from '../../src/host/arch.js';
import { leanKernel } from '../../src/images/lean.js';
import { Testbed } from '../../src/index.js';
import { chooseAccelerator } from '../../src/qemu/accelerator.js';
import { kernelCommandLine } from '../../src/qemu/arguments.js';
import { machineArguments } from '../../src/qemu/machine.js';
import { qemuProgram } from '../../src/qemu/version.js';
import { command, compare, timed } from './timing.js';

export const GUEST_MIB = 256;

/** The first `start` of a new workspace, which also installs the payload and formats the data disks. */
export async function coldStart(runs, name, settings) {
  const bed = await Testbed.prepare(settings);
  const { baseImage } = await bed.info();
  const ours = async () => {
    await Testbed.prepare(settings);
    try {
      return await timed(() => command('start', '--no-snapshot', '--workspace', bed.workspace));
    } finally {
      await bed.stop({ timeout: 0 });
      await bed.destroy();
    }
  };
  const figure = {
    name: `cold start, ${name}`,
    against: 'four bare QEMUs',
    target: { atMost: 1.8 },
  };
  return compare(runs, figure, ours, () => bareBoot(baseImage));
}

export async function allocDbStart(runs, settings) {
  const localClusterBin = process.env.ALLOCDB_BIN;
  if (localClusterBin)
    return [await coldStart(runs, 'AllocDB', { ...settings, profile: 'allocdb', localClusterBin })];
  console.error(
    "Skipped AllocDB's cold start: ALLOCDB_BIN does not name its allocdb-local-cluster.",
  );
  return [];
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
