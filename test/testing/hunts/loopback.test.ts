// Real runs, of a store on loopback.
import { appendFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { hunt } from '../../../src/testing/hunts/hunt.js';
import { shrink } from '../../../src/testing/hunts/shrink/shrink.js';
import { read, store } from '../runs/store.js';

it('a hunt gets over a failed reset, ends a run at its violation, and keeps all of its evidence', async () => {
  const { bed, data } = await store({ apply: () => (data.clear(), () => {}) });
  bed.reset = async () => {
    if (++bed.resets === 1) throw new TestbedError('timeout', 'It hung.', '');
  };
  const workload = join(bed.workspace, 'my kv.mjs');
  const options = { workload, seeds: '1-9', options: { keys: '20' }, rate: 500, shrink: false };
  const { verdict, found, coverage } = await hunt(bed, options);
  expect([verdict, found[0].seeds, bed.resets, bed.inForce.size]).toEqual(['invalid', [1], 2, 0]);
  expect(bed.warnings()).toEqual(['A run could not be made, and is tried again. It hung.']);
  // Its schedule goes on to a power cut.
  expect(coverage.faultsApplied).toMatchObject({ partition: 1, 'power-off': 0 });
  expect(existsSync(join(found[0].folders[0], 'logs/collected.tar.gz'))).toBe(true);
  expect(found[0].replay).toContain(`--workload '${workload}' --schedule`);
});

it("shrink takes a plain run's folder, whose fault came on a line of a log", async () => {
  const apply = ({ effect }) => (effect.kind === 'crash' && data.clear(), () => {});
  const { bed, data, run } = await store({ apply });
  bed.reset = async () => {
    data.clear();
    for (const id of [1, 2, 3]) bed.logs[`replica-${id}`] = 'compacted long ago\n';
  };
  const timer = setInterval(() => data.size > 10 && (bed.logs['replica-2'] += 'compacted\n'), 20);
  onTestFinished(() => clearInterval(timer));
  const schedule = join(bed.workspace, 'schedule.yaml');
  writeFileSync(schedule, 'version: 1\nduration: 30s\ntail: 200ms\nsteps:\n');
  for (const step of [
    'at: 0s, for: 50ms, fault: { kind: pause, target: 1 }',
    'at: 0s, when: { event: log, pattern: ^compacted }, fault: { kind: crash, target: that }',
  ]) {
    appendFileSync(schedule, `  - { ${step} }\n`);
  }
  const first = await run({ schedule, duration: undefined, options: { keys: '30' }, rate: 1000 });
  expect(JSON.parse(read(first, 'result.json')).faults[1]).toMatchObject({
    label: 'crash 2',
    event: 'log',
  });
  const result = await shrink(bed, first.folder, { budget: 1, trials: 1 });
  expect(result).toMatchObject({ steps: 1, stepsBefore: 2, rate: 'fails 1 time in 1' });
  expect(result.replay).toMatch(/--option keys=30 --clients 10 --rate 1000 --fail-on-findings$/);
  expect(read(result, 'schedule.yaml')).toContain('kind: crash');
});
