import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { callSupervisor } from '../../src/cluster/supervisor/client.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { guestTcp } from './guest-tcp.js';
import { coldMemory, sharedMemory } from './memory.js';
import { allocDbStart, coldStart, ups } from './start.js';
import { bareNode, command, compare, run, timed } from './timing.js';

/** The etcd testbed on the lean image. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const settings = { workspace: join(folder, 'bed'), profile: 'etcd', sshPort: 'auto' };
  const files = new Workspace(settings.workspace);
  const bed = Testbed.open(settings);
  const tb = (...args) => timed(() => command(...args, '--workspace', bed.workspace));
  const repeat = async (work, count = runs) => {
    const samples = [];
    while (samples.length < count) samples.push(await work());
    return samples;
  };
  try {
    const allocDb = await allocDbStart(runs, settings);
    const start = await coldStart(runs, 'etcd', settings);
    const up = await ups(runs, settings);
    await Testbed.up({ ...settings, cache: false });
    const cold = coldMemory(bed);
    await bed.destroy();
    await Testbed.up(settings);
    await bed.destroy();
    const shared = await sharedMemory(settings);
    await Testbed.up(settings);
    const reset = {
      name: 'reset',
      unit: 'ms',
      ours: await repeat(() => tb('reset')),
      baseline: { name: 'cold start', samples: start.ours },
      target: { of: 'ratio', atMost: 0.08 },
    };
    const resetAndUse = {
      name: 'reset, and a first command on a replica',
      unit: 'ms',
      ours: await repeat(async () => (await tb('reset')) + (await tb('ssh', 1, 'true'))),
      baseline: reset.baseline,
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
      { name: 'control -- isolate 2', against: 'two new ssh hops' },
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
      ...allocDb,
      start,
      ...up,
      reset,
      resetAndUse,
      ...cold,
      ...shared,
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
