import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { hunt } from '../../../src/testing/hunts/hunt.js';
import { mergeHunts } from '../../../src/testing/hunts/merge.js';
import { describeHunt } from '../../../src/testing/hunts/summary.js';
import { runTrial } from '../../../src/testing/hunts/trial.js';
import { coverageOf, describeCoverage } from '../../../src/testing/reports/coverage.js';
import { writeReport } from '../../../src/testing/reports/write.js';
import { scratchFolder } from '../../support/scratch.js';
import { saveRun } from '../hunts/fake-trials.js';
import { loopbackBed } from '../runs/loopback-bed.js';

vi.mock('../../../src/testing/hunts/trial.js');

const action = (name, refused) => ({
  kind: 'action',
  name,
  label: `action ${name} replica-1`,
  targets: [1],
  applied: true,
  startMs: 100,
  endMs: 900,
  refused,
});
const assertion = (kind, message, inRun, earlier = 0) => ({ kind, message, inRun, earlier });

function covering(faults, covered, assertions = []) {
  const events = { all: () => [{ covered: Object.entries(covered), assertions }] };
  const actions = ['compact', 'defrag', 'transfer'].map((name) => ({ name }));
  const run = { events, faults, actions, kindsDue: ['action'], finalReads: 1 };
  return coverageOf([], { ...run, leaders: [], kindsLeftOut: [] }, () => ({}));
}
const COUNTS = { ok: 100, fail: 0, unknown: 0 };
const textOf = (path) => readFileSync(path, 'utf8').replace(/(<[^>]*>|\s)+/g, ' ');

test('a run says what was seen, applied and refused, in its output and its report', async () => {
  const faults = [action('compact'), action('compact', 'busy'), action('defrag', 'no <leader>')];
  const coverage = covering(faults, { installed: 2, split: 0 }, [
    assertion('sometimes', 'won, again', 1),
    assertion('reachable', 'bootstraps', 0, 1),
    assertion('always', 'terms grow', 0, 1),
    assertion('always', 'leases end', 0),
    assertion('always or unreachable', 'optional', 0),
  ]);
  expect(describeCoverage(coverage, COUNTS)).toMatchObject({
    faults_applied: 'action:1',
    faults_refused: 'action:2',
    actions_applied: 'compact:1,defrag:0,transfer:0',
    actions_refused: 'compact:1,defrag:1,transfer:0',
    never_applied: 'defrag,transfer',
    coverage: 'installed:2,split:0,bootstraps:0,"won, again":1',
    seen_at_boot: 'bootstraps',
    never_seen: 'split',
    always_evaluated: '1/2',
    never_evaluated: '"leases end"',
    note: expect.stringContaining(
      'defrag was refused the one time that it was tried: no <leader>.',
    ),
  });
  const folder = scratchFolder();
  await writeReport(folder, {
    startedAt: '2026-01-02T03:04:05.678Z',
    durationMs: 1000,
    verdict: 'valid',
    check: { verdict: 'valid', violations: [] },
    coverage,
    faults,
    findings: [],
    operations: [],
    leaders: [],
  });
  const page = textOf(join(folder, 'report.html'));
  expect(page).toContain('action defrag replica-1 refused: no &#60;leader&#62;');
  expect(page).toContain('installed 2 split never seen 0 bootstraps seen during the first boot 0');
  expect(page).toContain('compact first refusal: busy 1 1 defrag never applied');
  expect(page).toMatch(/Never evaluated .* leases end/);
});

test('a profile without patterns, actions or assertions gains no line and no field', () => {
  const run = { faults: [], leaders: [], kindsDue: [], kindsLeftOut: [], finalReads: 1 };
  const coverage = coverageOf([], run, () => ({}));
  expect(Object.keys(coverage).join()).toBe(
    'faultsApplied,leaderChanges,succeeded,finalReads,replicasCompared,errors,notes',
  );
  expect(Object.keys(describeCoverage(coverage, COUNTS)).join()).not.toMatch(/never|action|cover/);
});

function hunting(outcomes) {
  const bed = loopbackBed({ ports: [1, 2, 3], protocol: 'etcd' });
  runTrial.mockImplementation(async (_, trial) =>
    saveRun(trial, outcomes[trial.schedule.seed - 1]),
  );
  const seeds = `1-${outcomes.length}`;
  return (name, more) =>
    hunt(bed, { workload: 'register', seeds, output: join(bed.workspace, name), ...more });
}
const ran = (faults, ...seen) => ({ faults, coverage: covering(faults, ...seen) });

test('a hunt and a merge of its shards say in how many runs each was seen', async () => {
  const atBoot = assertion('sometimes', 'bootstraps', 0, 1);
  const go = hunting([
    ran([action('compact'), action('defrag', 'no space')], { installed: 5, split: 0 }, [atBoot]),
    ran([action('compact')], { installed: 0, split: 0 }, [assertion('always', 'sound', 1)]),
    ran([action('defrag', 'busy')], { installed: 1, split: 0 }, [assertion('always', 'sound', 0)]),
    // As an earlier release recorded it.
    {},
  ]);
  const shards = [await go('a', { shard: '1/2' }), await go('b', { shard: '2/2' })];
  const merged = await mergeHunts(
    shards.map(({ folder }) => folder),
    { output: join(scratchFolder(), 'all') },
  );
  for (const result of [await go('whole'), merged]) {
    expect(result.verdict, result.reason).toBe('valid');
    expect(describeHunt(result)).toMatchObject({
      faults_refused: 'action:2',
      actions_applied: 'compact:2,defrag:0,transfer:0',
      actions_refused: 'compact:0,defrag:2,transfer:0',
      never_applied: 'defrag,transfer',
      coverage: 'installed:2,split:0,bootstraps:0',
      never_seen: 'split',
      always_evaluated: '1/1',
      note: expect.stringContaining('defrag was refused all 2 times that it was tried: no space.'),
    });
    expect(JSON.parse(readFileSync(join(result.folder, 'result.json'))).coverage).toMatchObject({
      seen: { installed: 2, split: 0 },
      neverSeen: ['split'],
      neverApplied: ['defrag', 'transfer'],
    });
    const page = textOf(result.report);
    expect(page).toContain('Runs, of 4 installed 2 split never seen 0');
    expect(page).toContain('action compact replica-1; action defrag replica-1 (refused)');
  }
});

test('a hunt in which every action was refused is unknown', async () => {
  const refused = ran([action('compact', 'kv: not found')], {});
  expect(await hunting([refused, refused])('hunt')).toMatchObject({
    verdict: 'unknown',
    reason: 'Every try to apply action failed or was refused.',
  });
});

test('a hunt says in how many runs the replicas were compared, and each check passed', async () => {
  const run = (replicasCompared, checksPassed) => ({
    coverage: { faultsApplied: {}, replicasCompared, checksPassed },
  });
  const result = await hunting([
    run(['digest'], { fsck: 3, scrub: 0 }),
    run(['digest'], { fsck: 1, scrub: 0 }),
    run([]),
  ])('hunt');
  expect(describeHunt(result)).toMatchObject({
    replicas_compared: 'digest:2,none:1',
    checks_passed: 'fsck:2,scrub:0',
  });
  expect(textOf(result.report)).toContain('by: digest 2');
  expect(textOf(result.report)).toContain('The check fsck passed 2');
});
