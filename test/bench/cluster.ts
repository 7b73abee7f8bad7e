import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { callSupervisor } from '../../src/supervisor/client.js';
import { processesOf } from '../../src/guests/running.js';
import { Workspace } from '../../src/workspace/paths.js';
import { guestTcp } from './guest-tcp.js';
import { allocDbStart, coldStart, GUEST_MIB } from './start.js';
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
    await Testbed.prepare(settings);
    const withSnapshot = {
      name: 'the same, saving the snapshot',
      unit: 'ms',
      ours: [await tb('start')],
      baseline: start.baseline,
    };
    const memory = (field, target) => ({
      name: `host memory when idle, ${field}`,
      unit: 'MiB',
      ours: [resident(files, field)],
      baseline: { name: "the guests' memory", samples: [4 * GUEST_MIB] },
      target,
    });
    const memories = [memory('Pss', { of: 'ratio', atMost: 1.3 }), memory('Rss')];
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
      ...allocDb,
      start,
      withSnapshot,
      reset,
      ...memories,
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

/** In MiB, over the QEMUs and the supervisor. Pss counts a page that they share once, and Rss for each. */
function resident(files, field) {
  const { guests, supervisors } = processesOf(files);
  const of = (pid) =>
    Number(
      new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(
        readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'),
      )[1],
    );
  return [...guests.values(), ...supervisors].reduce((sum, pid) => sum + of(pid), 0) / 1024;
}
