import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launchPlanFile } from '../../src/machines/guests/launch-plan.js';
import { killProcess, processesOf } from '../../src/machines/guests/processes.js';
import { findTool } from '../../src/util/tools.js';
import { waitFor } from '../../src/util/wait.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { compare } from './timing.js';

const MEBIBYTES = 32;

/** Gives replicas 1 and 2 a further interface on vde_switch, so that both paths join the same two guests. */
export async function guestTcp(runs, bed, folder) {
  if (findTool('vde_switch') === undefined) {
    console.error('Skipped TCP from guest to guest: vde_switch (Debian: vde2) is not installed.');
    return [];
  }
  const files = new Workspace(bed.workspace);
  const socket = join(folder, 'vde');
  // It leaves when its standard input ends.
  const vde = spawn('vde_switch', ['--sock', socket], { stdio: ['pipe', 'ignore', 'inherit'] });
  try {
    await waitFor(() => existsSync(join(socket, 'ctl')), {
      timeoutMs: 10_000,
      onTimeout: () => new Error('vde_switch did not start.'),
    });
    const plan = await launchPlanFile(files).read();
    for (const id of [1, 2]) {
      plan.arguments[id].push(
        '-netdev',
        `vde,id=vde,sock=${socket}`,
        '-device',
        `virtio-net-pci,netdev=vde,mac=52:54:00:00:00:0${id},romfile=`,
      );
    }
    await bed.fault.powerOff('1,2');
    await launchPlanFile(files).write(plan);
    await killProcess(processesOf(files).supervisors[0], 'the supervisor');
    await bed.fault.powerOn('1,2');
    await bed.fault.crash('all');
    for (const id of [1, 2])
      await bed
        .guest(id)
        .exec(`sudo ip addr add 172.31.9.${id}/24 dev eth2 && sudo ip link set eth2 up`);
    await bed
      .guest(2)
      .exec('cat >sink.py', { input: readFileSync(new URL('sink.py', import.meta.url)) });
    await bed.guest(2).exec('python3 sink.py');
    const rate = (address) => async () => {
      const send = `set -e; exec 3<>/dev/tcp/${address}/7000; from=$EPOCHREALTIME; echo ${MEBIBYTES} >&3; dd if=/dev/zero bs=1M count=${MEBIBYTES} >&3; read <&3; echo $from $EPOCHREALTIME`;
      const [from, to] = (await bed.guest(1).exec(send)).stdout.split(' ').map(Number);
      return MEBIBYTES / (to - from);
    };
    await rate('172.31.1.12')();
    const figure = {
      name: 'TCP from guest to guest',
      unit: 'MiB/s',
      against: 'vde_switch',
      target: { atLeast: 1 },
    };
    return [await compare(runs, figure, rate('172.31.1.12'), rate('172.31.9.2'))];
  } finally {
    vde.kill();
  }
}
