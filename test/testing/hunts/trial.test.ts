import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { runTrial } from '../../../src/testing/hunts/trial.js';
import { untilAborted } from '../../../src/cli/common.js';
import { runLocked } from '../../../src/testing/runs/run.js';
import { loopbackBed } from '../runs/loopback-bed.js';
import { saveRun } from './fake-trials.js';

vi.mock('../../../src/testing/runs/run.js');

it('makes a run again in full if it was ended for a violation that the verdict does not bear out', async () => {
  const bed = loopbackBed({ ports: [1, 2, 3], protocol: 'etcd' });
  const folder = join(bed.workspace, 'trial');
  const schedule = { seed: 1, durationMs: 60_000, steps: [] };
  const trial = {
    schedule,
    settings: { workload: 'register', clients: 3 },
    folder,
    failFast: true,
  };
  const read = { process: 0, f: 'read', key: 'k' };
  const events = [
    { ...read, type: 'invoke' },
    { ...read, type: 'ok', value: 'nobody wrote this' },
  ];
  runLocked.mockImplementationOnce(async (_, { plan }) => {
    writeFileSync(join(folder, 'history.jsonl'), JSON.stringify(events));
    await untilAborted(plan.endLoad);
    saveRun(trial, { durationMs: 1500 });
  });
  runLocked.mockImplementationOnce(async () => saveRun(trial));
  expect(await runTrial({ bedFor: async () => bed }, trial, {})).toMatchObject({
    verdict: 'valid',
    durationMs: 60_000,
  });
});

it.each([
  ['the one that is sought', 'unexpected-value', 1],
  ['another than the one that is sought', 'lost-write', 2],
])(
  'stops a trial with no recovery at a violation, and goes by whether it is %s',
  async (_, anomaly, runs) => {
    const bed = loopbackBed({ ports: [1, 2, 3], protocol: 'etcd' });
    const folder = join(bed.workspace, 'trial');
    const schedule = { seed: 1, durationMs: 60_000, steps: [] };
    const isSought = ({ name }) => name !== 'lost-write';
    const trial = {
      schedule,
      settings: { workload: 'register', clients: 3 },
      folder,
      failFast: true,
      isSought,
      outcomeOnly: true,
    };
    const read = { process: 0, f: 'read', key: 'k' };
    const events = [
      { ...read, type: 'invoke' },
      { ...read, type: 'ok', value: 'nobody wrote this' },
    ];
    runLocked.mockReset();
    runLocked.mockImplementationOnce(async (_, { logs }, { signal }) => {
      writeFileSync(join(folder, 'history.jsonl'), JSON.stringify(events));
      await untilAborted(signal);
      expect(logs).toBe('none');
      saveRun(trial, { anomaly, interrupted: true });
    });
    runLocked.mockImplementationOnce(async () => saveRun(trial));
    const { interrupted } = await runTrial({ bedFor: async () => bed }, trial, {});
    expect([runLocked.mock.calls.length, interrupted]).toEqual([runs, runs === 1]);
  },
);
