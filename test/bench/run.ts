import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { command, timed } from './timing.js';

const LOAD_MS = 30_000;
/** Each sample takes its whole load. */
const MOST_RUNS = 3;

/** All that a whole `run` process takes beyond its load. Nothing is taken off for the recovery. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const settings = { workspace: join(folder, 'bed'), profile: 'etcd', sshPort: 'auto' };
  const run = ['run', '--workspace', settings.workspace, '--workload', 'register'];
  const ours = [];
  try {
    await Testbed.up(settings);
    for (let seed = 1; seed <= Math.min(runs, MOST_RUNS); seed++) {
      const whole = await timed(() => command(...run, '--duration', '30s', '--seed', seed));
      ours.push(whole - LOAD_MS);
    }
  } finally {
    await Testbed.open(settings).destroy();
    rmSync(folder, { recursive: true, force: true });
  }
  const baseline = { name: 'the load', samples: [LOAD_MS] };
  const target = { of: 'ratio', atMost: 0.12 };
  return [{ name: 'a 30 s run, all but its load', unit: 'ms', ours, baseline, target }];
}
