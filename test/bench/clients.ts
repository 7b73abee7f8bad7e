import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readHistory } from '../../src/checking/history/read.js';
import { packageFile } from '../../src/util/locations.js';
import { runWorkload, Testbed } from '../../src/index.js';
import { compare } from './timing.js';

const LOAD_MS = 8000;
/** Restored guests are slow until the emulator has translated their code again. */
const WARM_UP_MS = 3000;
const MOST_RUNS = 3;

/** The median latency of `register` on etcd, through two clients that send the same requests. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const settings = { workspace: join(folder, 'bed'), profile: 'etcd', sshPort: 'auto' };
  const bed = Testbed.open(settings);
  const latencyOf = (file) => async () => {
    const client = packageFile('test', 'support', 'clients', file);
    const run = { workload: 'register', client, faults: ['none'], duration: LOAD_MS, seed: 1 };
    // Several clients would fill the cores, and their latency would be that of the queue.
    const result = await runWorkload(bed, { ...run, clients: 1, spareClients: 0 });
    if (result.verdict !== 'valid') throw new Error(`${file}: ${result.reason}`);
    const latencies = (await readHistory(join(result.folder, 'history.jsonl')))
      .filter(({ invokeTime }) => invokeTime > WARM_UP_MS && invokeTime < LOAD_MS)
      .map(({ invokeTime, completeTime }) => completeTime - invokeTime)
      .sort((a, b) => a - b);
    return latencies[latencies.length >> 1];
  };
  const figure = {
    name: 'a call through a client program',
    against: 'through a module',
    target: { atMost: 1.2 },
  };
  try {
    await Testbed.up(settings);
    const program = latencyOf('etcd.py');
    const module = latencyOf('etcd.mjs');
    return [await compare(Math.min(runs, MOST_RUNS), figure, program, module)];
  } finally {
    await bed.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
}
