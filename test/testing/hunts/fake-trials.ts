import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { dueOf } from '../../../src/testing/schedules/types.js';
import { storable } from '../../../src/testing/runs/settings.js';

/**
 * The result.json of a run in which every step was applied on time, with `more` laid over it.
 * `anomaly` and `finding` are each a name or a list of names.
 */
export function fakeRun(
  { schedule, settings },
  { anomaly = [], finding = [], line, ...more } = {},
) {
  const faults = schedule.steps.map((each, step) => {
    const { atMs, when, fault } = each;
    const targets = fault.target === 'all' ? [1, 2, 3] : [Number(fault.target) || 1];
    const times = {
      triedMs: atMs,
      startMs: atMs,
      endMs: Math.min(dueOf(each), schedule.durationMs),
    };
    return {
      step,
      label: fault.kind,
      kind: fault.kind,
      targets,
      applied: true,
      event: when?.event,
      ...times,
    };
  });
  const violations = [anomaly || []]
    .flat()
    .map((name) => ({ anomaly: name, message: `It was a ${name} <b>.`, operations: [] }));
  const verdict = violations.length > 0 ? 'invalid' : 'valid';
  const findings = [finding || []].flat().map((name) => ({
    name,
    message: 'It broke.',
    evidence: [line ?? ''],
    pattern: line && 'panic',
  }));
  const kinds = faults.map(({ kind }) => kind);
  const faultsApplied = Object.fromEntries(
    kinds.map((kind) => [kind, kinds.filter((each) => each === kind).length]),
  );
  return {
    version: 1,
    workload: 'register',
    profile: 'loopback',
    replicas: 3,
    verdict,
    faults,
    clients: settings.clients,
    settings: storable(settings),
    durationMs: schedule.durationMs,
    check: { verdict, violations },
    findings,
    interrupted: false,
    coverage: { faultsApplied, leaderChanges: 1 },
    operations: { ok: 100, fail: 2, unknown: 1 },
    ...more,
  };
}

/** Leaves the folder that a trial would. */
export function saveRun(trial, outcome) {
  const run = fakeRun(trial, outcome);
  rmSync(trial.folder, { recursive: true, force: true });
  mkdirSync(trial.folder, { recursive: true });
  writeFileSync(join(trial.folder, 'schedule.yaml'), formatSchedule(trial.schedule));
  writeFileSync(join(trial.folder, 'result.json'), JSON.stringify(run));
  writeFileSync(join(trial.folder, 'report.html'), '');
  return run;
}
