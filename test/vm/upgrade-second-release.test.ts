import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { backingFileOf } from '../../src/machines/qemu/qcow2.js';
import { packageFile } from '../../src/util/locations.js';
import { asRoot, ownBed } from '../support/beds.js';
import { cli, cliFor } from '../support/cli.js';
import { expectSkew } from '../support/clock.js';
import { readJson } from '../support/files.js';
import { buildRelease, SECOND_RELEASE } from '../support/releases.js';

/** Every run that crashes this service has one violation and one finding. */
const PROFILE = packageFile('test', 'support', 'restart-bug', 'profile.yaml');
const SCHEDULE = packageFile('test', 'support', 'restart-bug', 'schedule.yaml');
const DATA = '/var/lib/restart-bug/replica-1/data';
const SERVICE_PID = 'head -n 1 /sys/fs/cgroup/testbed-service/cgroup.procs';

/** A hunt or a search always makes its first run, and this budget allows no second one. */
const ONE_RUN = ['--budget', '1ms'];

const shrinkCommand = (run) => ['shrink', run, '--trials', 1];

/** Each of these two seeds draws a single crash. */
const huntCommand = (output) => [
  ...'hunt --workload register --faults crash --seeds 9-10 --keep-going --no-shrink'.split(' '),
  '--output',
  output,
];

test('a workspace, a snapshot, a run and a hunt of the second release start, restore, shrink and resume', async ({
  skip,
}) => {
  const program = await buildRelease(SECOND_RELEASE, skip);
  const testbed = ownBed();
  const made = await makeFiles(cliFor(testbed.workspace, program), testbed.folder);

  await testbed.bed.start();
  // From now on it outlives the cache.
  expect(await backingFileOf(testbed.files.overlay(1))).toBe('base/image');
  expect(await asRoot(testbed.bed.guest(1), `cat ${DATA}`)).toBe('later');
  await expectSnapshotRestores(testbed, made);
  await expectShrinkingResumes(testbed, made);
  await expectHuntResumes(testbed, made);
});

/** Runs a command with `--json`, checks its exit code, and returns what it printed. */
async function resultOf(tb, args, expectedExitCode) {
  const { exitCode, stdout, stderr } = await tb([...args, '--json']);
  expect(exitCode, `${stderr}\n${stdout}`).toBe(expectedExitCode);
  return JSON.parse(stdout);
}

/** Leaves a stopped workspace with a snapshot, a run that is partly shrunk, and half of a hunt. */
async function makeFiles(old, folder) {
  await old.ok(['up', '--profile', PROFILE, '--replicas', 1, '--ssh-port', 'auto']);
  const servicePid = await old.ok(['ssh', 1, '--', `echo saved >${DATA}; ${SERVICE_PID}`]);
  await old.ok(['fault', 'clock', 1, '+1h']);
  await old.ok(['fault', 'pause', 1]);
  await old.ok(['snapshot', 'save', 'skewed']);
  await old.ok(['fault', 'heal']);

  const run = join(folder, 'run');
  const load = ['--workload', 'register', '--clients', 1, '--schedule', SCHEDULE];
  await resultOf(old, ['run', ...load, '--output', run], 1);
  const shrunk = await resultOf(old, [...shrinkCommand(run), ...ONE_RUN], 0);
  expect(shrunk).toMatchObject({ cutShort: true });

  const hunt = join(folder, 'hunt');
  const hunted = await resultOf(old, [...huntCommand(hunt), ...ONE_RUN], 1);
  expect(hunted.found).toMatchObject([{ type: 'violation', seeds: [9], also: ['log-pattern'] }]);

  await old.ok(['ssh', 1, '--', `echo later >${DATA}; sync`]);
  await old.ok(['stop', '--timeout', '0s']);
  return { servicePid, run, shrunk, hunt, hunted };
}

async function expectSnapshotRestores({ bed }, { servicePid }) {
  const replica = bed.guest(1);
  await bed.snapshot.restore('skewed');
  expect(await bed.fault.resume(1)).toMatchObject([{ kind: 'pause' }]);
  expect(await asRoot(replica, `cat ${DATA}; ${SERVICE_PID}`)).toBe(`saved\n${servicePid}`);
  expect(await bed.fault.list()).toMatchObject([{ kind: 'clock' }]);
  await expectSkew(replica, 3600);
  await bed.fault.heal();
  await expectSkew(replica, 0);

  expect(await bed.reset()).toBe('snapshot');
  expect(await asRoot(replica, `ls ${DATA} 2>/dev/null || echo gone`)).toBe('gone');
}

async function expectShrinkingResumes({ tb }, { run, shrunk }) {
  const trials = () => readJson(run, 'shrunk', 'shrink.json').trials;
  const oldTrials = trials();

  // With the same budget, the journal has every trial that is needed.
  expect(await resultOf(tb, [...shrinkCommand(run), ...ONE_RUN], 0)).toMatchObject({
    ...shrunk,
    replay: `${shrunk.replay} --fail-on-findings`,
  });
  expect(trials()).toEqual(oldTrials);

  const finished = await resultOf(tb, shrinkCommand(run), 0);
  expect(finished).toMatchObject({ failure: shrunk.failure, stepsBefore: 2, steps: 1, failed: 1 });
  expect(finished).not.toHaveProperty('cutShort');
  expect(parse(readFileSync(finished.schedule, 'utf8')).steps).toMatchObject([
    { fault: { kind: 'crash' } },
  ]);
  expect(trials().length).toBeGreaterThan(oldTrials.length);
  expect(trials().slice(0, oldTrials.length)).toEqual(oldTrials);
}

async function expectHuntResumes({ folder, tb }, { hunt, hunted }) {
  const record = (seed) => readJson(hunt, 'seeds', `${seed}.json`);
  const failureIds = (seed) => record(seed).failures.map(({ id }) => id);
  const oldRecord = record(9);
  const { id, name } = hunted.found[0];
  const groups = [{ id, name, seeds: [9, 10], also: ['log-pattern'] }];

  const resumed = await resultOf(tb, huntCommand(hunt), 1);
  expect(resumed.found).toMatchObject(groups);
  expect(record(9)).toEqual(oldRecord);
  expect(failureIds(10)).toEqual(failureIds(9));

  const merged = await resultOf(cli, ['merge', hunt, '--output', join(folder, 'merged')], 1);
  expect(merged.found).toMatchObject(groups);

  // This run has no journal, so its trials are new. The finding is sought, and not the violation.
  const finding = [...shrinkCommand(join(hunt, 'runs', 'seed-9')), '--failure', 'log-pattern'];
  expect(await resultOf(tb, [...finding, ...ONE_RUN], 0)).toMatchObject({
    failure: { id: failureIds(9)[1], type: 'finding' },
    failed: 1,
  });
}
