import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { hostArch } from '../../src/util/arch.js';
import { leanKernel } from '../../src/machines/images/lean.js';
import { listImages, Testbed } from '../../src/index.js';
import { chooseAccelerator } from '../../src/machines/qemu/accelerator.js';
import { kernelCommandLine } from '../../src/machines/qemu/arguments.js';
import { machineArguments } from '../../src/machines/qemu/hardware.js';
import { qemuProgram } from '../../src/machines/qemu/version.js';
import { command, compare, timed } from './timing.js';

export const GUEST_MIB = 256;

/** The first `start` of a new workspace, which also installs the payload and formats the data disks. */
export async function coldStart(runs, name, settings) {
  const bed = await Testbed.prepare(settings);
  const { baseImage } = await bed.info();
  const ours = async () => {
    await Testbed.prepare(settings);
    try {
      return await timed(() =>
        command('start', '--no-snapshot', '--no-cache', '--workspace', bed.workspace),
      );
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

/** `up` of a new workspace: without the cache, when it saves its cluster there, and when that is there. */
export async function ups(runs, { workspace, profile }) {
  const bed = Testbed.open({ workspace });
  const up = (...flags) =>
    timed(() =>
      command('up', '--workspace', workspace, '--profile', profile, '--ssh-port', 'auto', ...flags),
    );
  const forgetCluster = async () => {
    const used = (await listImages()).filter(({ usedBy }) => usedBy.includes(workspace));
    await bed.destroy();
    for (const { name, path } of used)
      if (name.startsWith('cluster-')) rmSync(dirname(path), { recursive: true });
  };
  await up().finally(forgetCluster);
  const cold = [];
  const first = [];
  const warm = [];
  while (warm.length < runs) {
    cold.push(await up('--no-cache').finally(() => bed.destroy()));
    first.push(await up().finally(() => bed.destroy()));
    warm.push(await up().finally(forgetCluster));
  }
  const figure = { unit: 'ms', baseline: { name: 'up --no-cache', samples: cold } };
  return [
    { ...figure, name: 'up, saving the cluster in the cache', ours: first },
    { ...figure, name: 'up, from the cache', ours: warm, target: { of: 'ratio', atMost: 0.25 } },
  ];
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
    '-nodefaults',
    '-display',
    'none',
    '-serial',
    'stdio',
    '-m',
    String(GUEST_MIB),
    ...machineArguments(arch, await chooseAccelerator(arch, {})),
    '-kernel',
    kernel.image,
    '-initrd',
    kernel.initrd,
    '-append',
    kernelCommandLine(arch),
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
