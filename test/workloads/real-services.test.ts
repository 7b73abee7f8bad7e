import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runWorkload } from '../../src/runs/run.js';
import { allocDbCluster, dqliteCluster, etcdCluster } from './real-clusters.js';

/** A test that runs three replicas of the program which `variable` names, on loopback. */
function withCluster(variable, start, title, test) {
  it(title, { timeout: 180_000 }, async ({ skip }) => {
    skip(!process.env[variable], `set ${variable} to the program's path to run this`);
    await test(await start(process.env[variable]));
  });
}

function scheduled(bed, duration, steps) {
  const schedule = join(bed.workspace, 'schedule.yaml');
  writeFileSync(schedule, JSON.stringify({ version: 1, duration, steps }));
  return { schedule };
}

const partition = { workload: 'register', faults: ['partition'], duration: '20s', seed: 1 };

withCluster('ETCD_BIN', etcdCluster, 'etcd is valid with its leader cut off', async (bed) => {
  expect(await runWorkload(bed, partition)).toMatchObject({ verdict: 'valid' });
});

withCluster('ETCD_BIN', etcdCluster, "etcd's serializable reads are caught", async (bed) => {
  const result = await runWorkload(bed, { ...partition, options: { reads: 'serializable' } });
  expect(result.verdict).toBe('invalid');
});

withCluster('ETCD_BIN', etcdCluster, "etcd's leases keep their promises", async (bed) => {
  const result = await runWorkload(bed, { workload: 'lease', faults: ['none'], duration: '12s' });
  expect(result).toMatchObject({ verdict: 'valid' });
});

withCluster('DQLITE_DEMO_BIN', dqliteCluster, 'dqlite is valid under a crash', async (bed) => {
  const steps = [{ at: '1s', for: '2s', fault: { kind: 'crash', target: 3 } }];
  const result = await runWorkload(bed, { workload: 'register', ...scheduled(bed, '6s', steps) });
  expect(result).toMatchObject({ verdict: 'valid' });
});

withCluster('ALLOCDB_BIN', allocDbCluster, 'AllocDB is valid under faults', async (bed) => {
  const steps = [
    { at: '2s', for: '1s', fault: { kind: 'crash', target: 1 } },
    { at: '5s', for: '1s', fault: { kind: 'isolate', target: 1 } },
    { at: '8s', for: '1s', fault: { kind: 'crash', target: 2 } },
  ];
  const options = { workload: 'reservation', ...scheduled(bed, '11s', steps) };
  expect(await runWorkload(bed, options)).toMatchObject({ verdict: 'valid' });
});
