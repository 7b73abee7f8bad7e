import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runWorkload } from '../../../src/testing/runs/run.js';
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
  const options = {
    workload: 'reservation',
    options: { failover: 'false' },
    ...scheduled(bed, '11s', steps),
  };
  expect(await runWorkload(bed, options)).toMatchObject({ verdict: 'valid' });
});

withCluster('ALLOCDB_BIN', allocDbCluster, 'AllocDB is valid across failovers', async (bed) => {
  const steps = [
    { at: '1s', for: '8s', fault: { kind: 'crash', target: 'leader' } },
    { at: '14s', for: '8s', fault: { kind: 'isolate', target: 'leader' } },
  ];
  const options = { workload: 'reservation', ...scheduled(bed, '32s', steps) };
  const { verdict, reason, coverage } = await runWorkload(bed, options);
  expect({ verdict, reason, changes: coverage.leaderChanges }).toEqual({
    verdict: 'valid',
    changes: 2,
  });
  expect(coverage.succeeded.reserve.during).toBeGreaterThan(0);
});

const crash = (target) => ({ at: '2s', for: '1s', fault: { kind: 'crash', target } });
const cutOff = (at, length) => ({
  at,
  for: length,
  fault: { kind: 'partition', groups: ['leader'] },
});

async function verdictOf(bed, workload, duration, steps, options) {
  const result = await runWorkload(bed, { workload, options, ...scheduled(bed, duration, steps) });
  return result.verdict === 'unknown' ? result.reason : result.verdict;
}

for (const workload of ['list-append', 'set', 'lock', 'watch']) {
  withCluster('ETCD_BIN', etcdCluster, `${workload} is valid on etcd`, async (bed) => {
    const steps = [crash('all'), cutOff('9s', '7s')];
    expect(await verdictOf(bed, workload, '18s', steps)).toBe('valid');
  });

  const forgets = (program) => etcdCluster(program, { forgets: true });
  withCluster('ETCD_BIN', forgets, `${workload} catches etcd losing its disks`, async (bed) => {
    expect(await verdictOf(bed, workload, '12s', [crash('all')])).toBe('invalid');
  });
}

const compacts = (program) => etcdCluster(program, { compacts: true });

for (const workload of ['register', 'list-append', 'set', 'lock']) {
  withCluster('ETCD_BIN', compacts, `${workload} is valid while etcd compacts`, async (bed) => {
    expect(await verdictOf(bed, workload, '12s', [crash(2), cutOff('5s', '5s')])).toBe('valid');
  });
}

// Earlier releases drop a deletion that is at the revision of a compaction.
withCluster(
  'NEXT_ETCD',
  compacts,
  'watches last while etcd 3.5.16 or later compacts',
  async (bed) => {
    const schedule = scheduled(bed, '16s', [crash(2), cutOff('5s', '7s')]);
    const { verdict, reason, folder } = await runWorkload(bed, { workload: 'watch', ...schedule });
    expect(verdict, reason).toBe('valid');
    const history = readFileSync(join(folder, 'history.jsonl'), 'utf8');
    expect(history).toMatch(/"f":"watch-all".*,null,"w\d+"\]/);
    expect(history).toContain('"compacted":');
    expect(bed.streams.filter(({ destroyed }) => !destroyed)).toEqual([]);
  },
);

for (const workload of ['list-append', 'set', 'lock']) {
  withCluster('ETCD_BIN', etcdCluster, `${workload} catches serializable reads`, async (bed) => {
    const options = { reads: 'serializable' };
    expect(await verdictOf(bed, workload, '12s', [cutOff('2s', '9s')], options)).toBe('invalid');
  });
}

for (const workload of ['list-append', 'set']) {
  withCluster('DQLITE_DEMO_BIN', dqliteCluster, `${workload} is valid on dqlite`, async (bed) => {
    expect(await verdictOf(bed, workload, '14s', [crash(1)])).toBe('valid');
  });

  const forgets = (program) => dqliteCluster(program, { forgets: true });
  withCluster(
    'DQLITE_DEMO_BIN',
    forgets,
    `${workload} catches dqlite losing its disks`,
    async (bed) => {
      expect(await verdictOf(bed, workload, '8s', [crash('all')])).toBe('invalid');
    },
  );
}
