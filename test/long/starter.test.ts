import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runWorkload } from '../../src/index.js';
import { put } from '../support/bare-host.js';
import { ownBed } from '../support/beds.js';
import { cli } from '../support/cli.js';

test("the starter profile's actions, digest and coverage work as they stand", async () => {
  const { bed, folder, tb } = ownBed();
  await cli(['init', 'profile.yaml', '--client', 'client.mjs'], { cwd: folder });
  await tb.ok(['up', '--profile', join(folder, 'profile.yaml'), '--ssh-port', 'auto']);
  const steps = ['rewrite-log', 'drop-replicas'].map((name, index) => ({
    at: `${2 + 3 * index}s`,
    fault: { kind: 'action', name, target: 'leader' },
  }));
  const text = JSON.stringify({ version: 1, seed: 1, duration: '12s', steps });
  const { violations, coverage } = await runWorkload(bed, {
    workload: 'register',
    client: join(folder, 'client.mjs'),
    schedule: put(join(folder, 'schedule.yaml'), text),
  });
  // The starter's client also reads from the backups, which lag, so the history may be invalid.
  expect(violations.map(({ anomaly }) => anomaly)).not.toContain('replicas-diverged');
  expect(coverage).toMatchObject({ faultsApplied: { action: 2 }, replicasCompared: ['digest'] });
  expect(coverage.seen['log-rewritten']).toBeGreaterThan(0);
  expect(coverage.seen['partial-resync']).toBeGreaterThan(0);
});
