import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { runTrial } from '../../../src/testing/hunts/trial.js';
import { untilAborted } from '../../../src/cli/common.js';
import { runLocked } from '../../../src/testing/runs/run.js';
import { loopbackBed } from '../runs/loopback-bed.js';
import { saveRun } from './fake-trials.js';

vi.mock('../../../src/testing/runs/run.js');

const READ = { process: 0, f: 'read', key: 'k' };
const INVALID_HISTORY = JSON.stringify([
  { ...READ, type: 'invoke' },
  { ...READ, type: 'ok', value: 'nobody wrote this' },
]);

/** A trial that fails fast. Its first run writes a violation and goes on with `firstRun`, and a second is valid. */
function setUp(options, firstRun) {
  const bed = loopbackBed({ ports: [1, 2, 3], protocol: 'etcd' });
  const trial = {
    schedule: { seed: 1, durationMs: 60_000, steps: [] },
    settings: { workload: 'register', clients: 3 },
    folder: join(bed.workspace, 'trial'),
    failFast: true,
    ...options,
  };
  runLocked.mockReset();
  runLocked.mockImplementationOnce(async (_, job, context) => {
    writeFileSync(join(trial.folder, 'history.jsonl'), INVALID_HISTORY);
    saveRun(trial, await firstRun(job, context));
  });
  runLocked.mockImplementationOnce(async () => saveRun(trial));
  return () => runTrial({ bedFor: async () => bed }, trial, {});
}

it('makes a run again in full if it was ended for a violation that the verdict does not bear out', async () => {
  const go = setUp({}, async ({ plan }) => {
    await untilAborted(plan.endLoad);
    return { durationMs: 1500 };
  });
  expect(await go()).toMatchObject({ verdict: 'valid', durationMs: 60_000 });
});

it.each([
  ['the one that is sought', 'unexpected-value', 1],
  ['another than the one that is sought', 'lost-write', 2],
])(
  'stops a trial with no recovery at a violation, and goes by whether it is %s',
  async (_, anomaly, runs) => {
    const isSought = ({ name }) => name !== 'lost-write';
    const go = setUp({ isSought, outcomeOnly: true }, async ({ logs }, { signal }) => {
      await untilAborted(signal);
      expect(logs).toBe('none');
      return { anomaly, interrupted: true };
    });
    const { interrupted } = await go();
    expect([runLocked.mock.calls.length, interrupted]).toEqual([runs, runs === 1]);
  },
);
