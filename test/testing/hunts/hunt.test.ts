// The bookkeeping of hunts, on trials that take no time. loopback.test.ts has real ones.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { hunt } from '../../../src/testing/hunts/hunt.js';
import { withJobs } from '../../../src/testing/hunts/jobs.js';
import { mergeHunts } from '../../../src/testing/hunts/merge.js';
import { shrink } from '../../../src/testing/hunts/shrink/shrink.js';
import { describeHunt } from '../../../src/testing/hunts/summary.js';
import { runTrial } from '../../../src/testing/hunts/trial.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { themedDrawOf } from '../../../src/testing/schedules/draw/themed.js';
import { seededFaults } from '../../../src/testing/schedules/step-seeds.js';
import { loopbackBed } from '../runs/loopback-bed.js';
import { CLI, cli } from '../../support/cli.js';
import { saveRun } from './fake-trials.js';

vi.mock('../../../src/testing/hunts/trial.js');
vi.mock('../../../src/testing/hunts/jobs.js');

/** `outcome(seed, trial, context)` says how each run goes. A run takes 10 s of a fake clock. */
function setUp(outcome = () => ({}), ports = [1, 2, 3]) {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const bed = loopbackBed({ ports, protocol: 'etcd' });
  const output = join(bed.workspace, 'hunt');
  const ran = [];
  withJobs.mockImplementation((own, jobs, _, work) =>
    work(Array.from({ length: jobs }, (_, job) => ({ ...own, job }))),
  );
  runTrial.mockImplementation(async ({ job }, trial, context) => {
    ran.push(trial.schedule.seed);
    const result = await outcome(trial.schedule.seed, { ...trial, job }, context);
    vi.advanceTimersByTime(10_000);
    return saveRun(trial, result);
  });
  const go = (options) => hunt(bed, { workload: 'register', output, shrink: false, ...options });
  const read = (name) => readFileSync(join(output, name), 'utf8');
  return { bed, output, ran, go, read, kept: () => readdirSync(join(output, 'runs')).sort() };
}
const lost = { anomaly: 'lost-write' };
const nothing = { verdict: 'unknown', reason: 'Only 2 of 9 operations succeeded.' };
const refusal = (work) =>
  work.then(JSON.stringify, ({ code, message, hint }) => `${code}: ${message} ${hint}`);

describe('a hunt', () => {
  it('gives the success rate and the commonest errors, and warns of a thin load', async () => {
    const errors = (seed) => [
      { text: `no answer from 10.0.0.${seed}`, count: 200 },
      { text: 'no <leader>', count: 97 },
    ];
    const { go, bed, read } = setUp((seed) => ({
      operations: { ok: 500, fail: 15, unknown: 297 },
      coverage: { faultsApplied: { partition: 1 }, errors: errors(seed) },
    }));
    const result = await go({ seeds: '1-2', faults: ['partition'] });
    expect(describeHunt(result)).toMatchObject({
      success_rate: '61%',
      errors: '400 x "no answer from 10.0.0.1"; 194 x "no <leader>"',
      note: expect.stringContaining(
        'too thin to trust: 594 of 1,624 calls have an unknown outcome',
      ),
    });
    expect(bed.warnings()).toEqual([expect.stringContaining('too thin to trust')]);
    expect(read('report.html')).toMatch(/61%[^]*too thin[^]*no &#60;leader/);
  });

  it('groups exits by what the service said, and shrinks each for its own words', async () => {
    const said = (text) => ({
      findings: [{ name: 'service-exited', message: 'It exited.', evidence: [], said: text }],
    });
    let shrinking = false;
    const { go, bed } = setUp((seed) => said(seed === 1 && !shrinking ? 'panic: a' : 'panic: b'));
    const { found } = await go({ seeds: '1-3', keepGoing: true });
    expect(found).toMatchObject([{ seeds: [2, 3] }, { seeds: [1] }]);
    shrinking = true;
    const failedOf = async ({ folders }) => (await shrink(bed, folders[0], { trials: 2 })).failed;
    expect([await failedOf(found[0]), await failedOf(found[1])]).toEqual([2, 0]);
  });

  it('shrinks an exit that an earlier release stored without its words', async () => {
    const exit = { name: 'service-exited', message: 'It exited.', evidence: [] };
    const { go, bed } = setUp(() => ({ findings: [{ ...exit }] }));
    const { found } = await go({ seeds: '1' });
    exit.said = 'panic: a';
    expect((await shrink(bed, found[0].folders[0], { trials: 2 })).failed).toBe(2);
  });

  it('runs its seeds, sums up what they covered, and keeps no folder of a run that passed', async () => {
    const { go, ran, kept, read, bed } = setUp();
    const result = await go({ seeds: '1-4', faults: ['partition', 'power-off'] });
    expect(result).toMatchObject({ verdict: 'valid', found: [], seeds: '1-4', runs: { valid: 4 } });
    expect(result.coverage).toMatchObject({ leaderChanges: 4, counts: { ok: 400 }, runMs: 40_000 });
    expect(result.coverage.events.write).toBeGreaterThan(0);
    expect([ran, kept()]).toEqual([[1, 2, 3, 4], []]);
    expect(read('junit.xml')).toContain('tests="1" failures="0" errors="0"');
    expect(JSON.parse(read('result.json'))).toMatchObject({ version: 1, verdict: 'valid' });
    expect(bed.events.map(({ message }) => message)).toContain(
      '[run 2 of 4, 0 failed] Seed 2, crash-loop: valid in 10 s.',
    );
  });

  it('begins no run after its budget, and goes on under a larger one', async () => {
    const { go, ran } = setUp();
    expect(await go({ budget: '25s' })).toMatchObject({ verdict: 'valid', runs: { valid: 3 } });
    expect((await go({ budget: '25s' })).runs.valid).toBe(3);
    expect((await go({ budget: '45s' })).runs.valid).toBe(5);
    expect(ran.map((seed) => seed - ran[0])).toEqual([0, 1, 2, 3, 4]);
  });

  it('stops at the first violation, and does not go on when it is run again', async () => {
    const { go, ran, kept, read, output, bed } = setUp((seed) => (seed === 3 ? lost : {}));
    const options = { seeds: '1-9', clients: 4, options: { reads: 'serializable' } };
    const { verdict, found, missing } = await go(options);
    expect([verdict, missing, kept()]).toEqual(['invalid', ['4-9'], ['seed-3']]);
    expect(found).toMatchObject([{ name: 'lost-write', seeds: [3] }]);
    expect(found[0].replay).toContain(
      `run --workspace ${bed.workspace} --workload register --schedule ${output}/runs/seed-3/schedule.yaml `,
    );
    expect(found[0].replay).toMatch(/--option reads=serializable.* --clients 4/);
    expect(read('report.html')).toContain('It was a lost-write &#60;b&#62;.');
    expect(read('report.html')).toContain('href="runs/seed-3/report.html"');
    expect(read('junit.xml')).toContain('<failure type="lost-write"');
    expect([(await go(options)).verdict, ran]).toEqual(['invalid', [1, 2, 3]]);
  });

  it('groups failures that look alike, and keeps a few folders of each', async () => {
    const panic = (line) => ({ finding: 'log-pattern', line });
    const outcomes = (seed) =>
      [
        seed < 20 ? { ...lost, finding: 'replica-behind' } : { anomaly: 'stale-read' },
        panic(`panic: index ${seed} out of range at 0xc0${seed}f`),
        seed < 8 ? panic('panic: nil map') : nothing,
        {},
      ][seed % 4];
    const { go, kept } = setUp(outcomes);
    const { found } = await go({ seeds: '1-24', keepGoing: true });
    expect(
      found.map(({ id, seeds, folders, also }) => [id, seeds.length, folders.length, also]),
    ).toEqual([
      ['lost-write or stale-read', 6, 3, ['replica-behind', 'stale-read']],
      ['log-pattern panic: panic: index # out of range at #', 6, 3, []],
      ['log-pattern panic: panic: nil map', 2, 2, []],
    ]);
    expect(kept()).toHaveLength(11);
  });

  it('keeps the first run with a lesser failure, although its group has folders enough', async () => {
    const { go, kept } = setUp((seed) => ({ ...lost, finding: seed > 4 && 'restart-failed' }));
    await go({ seeds: '1-7', keepGoing: true });
    expect(kept()).toEqual(['seed-1', 'seed-2', 'seed-3', 'seed-5']);
  });

  it('ends runs at a violation only until it has one, so that later faults get their turn', async () => {
    const failFast = [];
    const { go } = setUp((seed, trial) => (failFast.push(trial.failFast), seed > 1 ? lost : {}));
    await go({ seeds: '1-4', keepGoing: true });
    expect(failFast).toEqual([true, true, false, false]);
  });

  it('shrinks what it finds', async () => {
    const cutsAll = ({ fault }) => fault.kind === 'power-off' && fault.target === 'all';
    const { go, read, output } = setUp((_, { schedule }) =>
      schedule.steps.some(cutsAll) ? lost : {},
    );
    const [group] = (await go({ seeds: '1-9', shrink: true })).found;
    expect(group).toMatchObject({
      schedule: join(output, 'runs/seed-1/shrunk/schedule.yaml'),
      shrunk: { steps: 1, rate: 'fails 5 times in 5' },
      replay: expect.stringMatching(/shrunk\/schedule.yaml .*--clients 1/),
    });
    expect(read('report.html')).toContain('steps to 1: it fails 5 times in 5');
  });

  it('gives each testbed the next seed, and cuts the others short at a violation', async () => {
    const jobs = new Set();
    const { go, ran, kept } = setUp(async (seed, { job }, { signal }) => {
      jobs.add(job);
      if (seed === 3) await new Promise((resolve) => signal.addEventListener('abort', resolve));
      return seed === 3 ? { ...nothing, interrupted: true } : seed === 8 ? lost : {};
    });
    const { verdict, missing } = await go({ seeds: '1-40', jobs: 3 });
    expect([verdict, missing[0], jobs.size, kept()]).toEqual(['invalid', '3', 3, ['seed-8']]);
    expect(new Set(ran).size).toBe(ran.length);
  });
});

describe('a hunt is unknown', () => {
  const doubted = (reason) => ({ verdict: 'unknown', reason: expect.stringMatching(reason) });

  it('if most runs proved nothing, but not if half did', async () => {
    const { go } = setUp((seed) => (seed % 2 === 1 ? nothing : {}));
    expect(await go({ seeds: '1-3' })).toMatchObject(
      doubted(/^2 of 3 runs proved nothing. Seed 1: Only/),
    );
    expect((await go({ seeds: '1-4', output: undefined })).verdict).toBe('valid');
  });

  it('if a kind of fault could never be applied', async () => {
    const { go } = setUp(() => ({ coverage: { faultsApplied: { crash: 1, pause: 0 } } }));
    expect(await go({ seeds: '1-2' })).toMatchObject(doubted('Every try to apply pause failed'));
  });

  it('not if a write-error found no write to fail, unless nothing else was applied', async () => {
    const coverage = { faultsApplied: { 'write-error': 0 }, faultsRefused: { 'write-error': 1 } };
    const { go } = setUp(() => ({ coverage }));
    const hunted = (faults) => go({ seeds: '1-2', faults, output: undefined });
    expect(await hunted(['write-error'])).toMatchObject(doubted('Every try to apply write-error'));
    coverage.faultsApplied.crash = 1;
    expect(await hunted(['crash', 'write-error'])).toMatchObject({
      verdict: 'valid',
      coverage: { notes: ['No run applied write-error.'] },
    });
  });

  it('if a read-error always failed, unless the service writes no file', async () => {
    const crashPoints = { seen: [], reached: [] };
    const faultsApplied = { crash: 1, 'read-error': 0 };
    const { go } = setUp(() => ({ coverage: { faultsApplied, crashPoints } }));
    expect((await go({ seeds: '1-2' })).verdict).toBe('valid');
    crashPoints.seen.push({ at: 'write', file: 'log', count: 100 });
    expect(await go({ seeds: '1-2', output: undefined })).toMatchObject(
      doubted('read-error failed'),
    );
  });

  it('if its budget ends before its seeds', async () => {
    const { go } = setUp();
    expect(await go({ seeds: '1-9', budget: '15s' })).toMatchObject(
      doubted('7 of 9 seeds have not been run: 3-9'),
    );
  });

  it('if it has a finding, whether or not that stopped it', async () => {
    const { go, read } = setUp((seed) => (seed === 2 ? { finding: 'service-exited' } : {}));
    expect(await go({ seeds: '1-', budget: '35s' })).toMatchObject(
      doubted('stopped at its first finding'),
    );
    expect(await go({ budget: '35s', keepGoing: true })).toMatchObject(
      doubted('1 of 4 runs had a finding: service-exited.'),
    );
    expect(read('junit.xml')).toContain('<failure type="service-exited"');
  });

  it.each([
    ['in its last seed', {}],
    ['in a run that was cut off', { interrupted: true, verdict: 'unknown' }],
  ])('if it has a finding %s, and so is its merge', async (_, more) => {
    const { go, output } = setUp((seed) =>
      seed === 2 ? { finding: 'restart-failed', ...more } : {},
    );
    expect(await go({ seeds: '1-2' })).toMatchObject(doubted('had a finding: restart-failed'));
    const { exitCode, stdout } = await cli(['merge', output, '--output', `${output}-merged`]);
    expect(stdout).toMatch(/^verdict=unknown\n[^]*^found=restart-failed:1$/m);
    expect(exitCode).toBe(2);
  });

  it('if it is interrupted, until it is resumed', async () => {
    const stop = new AbortController();
    const { go, ran } = setUp((seed, _, { signal }) => {
      if (seed === 2) stop.abort();
      return signal.aborted ? { ...nothing, interrupted: true } : {};
    });
    const result = await go({ seeds: '1-3', signal: stop.signal });
    expect(result).toMatchObject({ ...doubted('was interrupted'), interrupted: true });
    expect([(await go({ seeds: '1-3' })).verdict, ran]).toEqual(['valid', [1, 2, 2, 3]]);
  });

  it('in its files if it breaks off, and says how to resume', async () => {
    const { go, read, output } = setUp((seed) => {
      if (seed === 2) throw new TestbedError('host', 'The disk is full.', 'Free some.');
    });
    expect(await refusal(go({ seeds: '1-3' }))).toBe(
      `host: The disk is full. Free some. --output ${output} resumes the hunt.`,
    );
    expect(read('junit.xml')).toContain('message="The hunt broke off: The disk is full.');
    expect(await refusal(go({ seeds: '1-3', output: `${output} 2` }))).toContain(
      `--output '${output} 2' resumes`,
    );
  });
});

describe('a hunt that was killed', () => {
  it('runs again what was cut off or cannot be read, and loses no failure that had ended', async () => {
    const { go, ran, kept, output } = setUp((seed) => (seed === 4 ? lost : {}));
    const options = { seeds: '1-5', keepGoing: true };
    await go(options);
    writeFileSync(join(output, 'seeds/2.json'), '');
    for (const seed of [4, 5]) rmSync(join(output, `seeds/${seed}.json`));
    for (const seed of [1, 5])
      mkdirSync(join(output, `runs/seed-${seed}/logs`), { recursive: true });
    ran.length = 0;
    expect((await go(options)).runs).toEqual({ valid: 4, invalid: 1, unknown: 0 });
    expect([ran, kept()]).toEqual([[2, 5], ['seed-4']]);
  });

  it.each([
    [{ seeds: '1-3' }, /it has "1-2" for seeds, and not "1-3"/],
    [{ seeds: undefined }, /it has "1-2" for seeds/],
    [{ faults: ['crash'] }, /for faults, and not \["crash"\]/],
    [{ clients: 2 }, /it has nothing for clients, and not 2/],
    [{ workload: 'set' }, /it has "register" for workload, and not "set"/],
    [{ shard: '1/2' }, /it is a whole hunt, and not shard 1\/2/],
  ])('is not resumed with %j', async (change, message) => {
    const { go, read } = setUp();
    await go({ seeds: '1-2' });
    const before = read('hunt.json');
    expect(await refusal(go({ seeds: '1-2', ...change }))).toMatch(message);
    expect(read('hunt.json')).toBe(before);
  });

  it('is not resumed from a newer release', async () => {
    const { go, read, output } = setUp();
    await go({ seeds: 1 });
    writeFileSync(
      join(output, 'hunt.json'),
      read('hunt.json').replace('"version": 1', '"version": 2'),
    );
    expect(await refusal(go({ seeds: 1 }))).toMatch(/^state: .*format version 2.*Upgrade/);
  });
});

describe.each([
  [2, 'stall'],
  [3, 'dropped-writes'],
])('a hunt of drawing version %i', (version, secondTheme) => {
  const older = themedDrawOf(version);
  const faults = parseKinds(older);

  /** As the release with that version left it after its first run. */
  async function begin(go, options) {
    const { folder } = await go({ ...options, faults, budget: '1s' });
    const file = join(folder, 'hunt.json');
    writeFileSync(
      file,
      readFileSync(file, 'utf8').replace('"drawing": 4', `"drawing": ${version}`),
    );
    return folder;
  }

  it.each([[undefined], [['default']]])(
    'resumes with the faults %j, and draws what it drew',
    async (words) => {
      const schedules = new Map();
      const { go, read } = setUp((seed, { schedule }) => void schedules.set(seed, schedule));
      await begin(go, { seeds: '1-6' });
      const before = read('hunt.json');
      expect(await go({ seeds: '1-6', faults: words })).toMatchObject({ runs: { valid: 6 } });
      for (const [seed, schedule] of schedules)
        expect(schedule).toEqual(older.draw(faults, { replicas: 3, seed }).schedule);
      expect([read('hunt.json'), JSON.parse(read('seeds/2.json')).theme]).toEqual([
        before,
        secondTheme,
      ]);
    },
  );

  it.runIf(version === 2)('is not resumed with a newer kind', async () => {
    const { go } = setUp();
    await begin(go, { seeds: '1-6' });
    expect(await refusal(go({ seeds: '1-6', faults: ['default,write-error'] }))).toMatch(
      /holds another hunt: .* for faults, and not .*write-error/,
    );
  });

  it('resumes on one replica with the network faults that it had', async () => {
    const { go, read } = setUp(undefined, [1]);
    await begin(go, { seeds: '1-3' });
    expect(await go({ seeds: '1-3' })).toMatchObject({ runs: { valid: 3 } });
    expect(JSON.parse(read('hunt.json')).identity.faults).toContain('partition');
  });

  it('merges with its other shards, and not with a new one', async () => {
    const { go, output } = setUp();
    const shard = (index) => ({ seeds: '1-3', shard: `${index}/3`, output: `${output}-${index}` });
    const folders = [await begin(go, shard(1)), await begin(go, shard(2))];
    expect(await mergeHunts(folders, { output })).toMatchObject({ missing: ['3'] });
    const { folder } = await go(shard(3));
    expect(await refusal(mergeHunts([...folders, folder], { output }))).toMatch(/draws other runs/);
  });
});

describe('crash points', () => {
  const seen = ['a', 'b', 'c', 'd', 'e', '<f>'].map((file) => ({ at: 'rename', file, count: 1 }));
  const chosenIn = ({ steps }) => steps.map(({ fault }) => fault).filter(({ file }) => file);
  const outcome =
    (tried) =>
    (_, { schedule }) => {
      const reached = chosenIn(schedule).map(({ at, file, during }) => ({ at, file, during }));
      tried.push(...reached.map(({ file }) => file));
      const all = [...seen, { at: 'sync', file: 'wal', during: 'first-boot', count: 1 }];
      const faultsApplied = { 'power-off': 1 };
      return {
        coverage: {
          faultsApplied,
          crashPoints: { seen: schedule.seed > 99 ? all : seen, reached },
        },
      };
    };

  it.each([1, 3])(
    'each get a turn before any gets a second, with %i jobs and over a resume',
    async (jobs) => {
      const tried = [];
      const { go } = setUp(outcome(tried));
      await go({ seeds: '1-40', budget: '80s', jobs });
      expect(tried.length).toBeOneOf([1, 2, 3, 4, 5]);
      await go({ seeds: '1-40', jobs });
      expect(tried.slice(0, 6).sort()).toEqual(seen.map(({ file }) => file).sort());
    },
  );

  it('are counted and listed by a hunt and by its merge', async () => {
    const { go, output } = setUp(outcome([]));
    await go({ seeds: '101-108' });
    const merged = await mergeHunts([output], { output: `${output}-merged` });
    expect(describeHunt(merged)).toMatchObject({ crash_points_seen: 7, crash_points_reached: 2 });
    expect(readFileSync(merged.report, 'utf8')).toMatch(
      /7 seen, 2 reached[^]*&#60;f&#62;[^]*wal.*first-boot/,
    );
  });

  it('keep the seed of their crash state while the steps before them are removed', async () => {
    let tornSeed;
    const { go, read } = setUp((_, { schedule }) => {
      const torn = seededFaults(schedule).filter(({ unflushed }) => unflushed === 'torn');
      tornSeed ??= torn.at(-1).seed;
      return torn.some(({ at, seed }) => at === 'sync' && seed === tornSeed) ? lost : {};
    });
    const [{ shrunk }] = (await go({ seeds: 9, shrink: true })).found;
    expect(shrunk).toMatchObject({ steps: 1, rate: 'fails 5 times in 5' });
    expect(read('runs/seed-9/shrunk/schedule.yaml')).toContain(
      `{ kind: power-off, target: last-leader, unflushed: torn, at: sync, within: 3s, seed: ${tornSeed} }`,
    );
  });
});

describe('shards', () => {
  async function shards(outcome, indices, options) {
    const { bed, go, ran, output } = setUp(outcome);
    const folders = [1, 2, 3].map((index) => join(bed.workspace, `shard-${index}`));
    const run = (index, more) =>
      go({ seeds: '1-10', shard: `${index}/3`, output: folders[index - 1], ...options, ...more });
    for (const index of indices) await run(index);
    return { ran, run, folders, output, merge: (from = folders) => mergeHunts(from, { output }) };
  }

  it('share the seeds out, and merge into a hunt that is unknown until it is whole', async () => {
    const { merge, run, ran, folders } = await shards(undefined, [1, 3]);
    expect(await merge()).toMatchObject({ verdict: 'unknown', missing: ['4-6'] });
    expect((await run(2, { budget: '1s' })).verdict).toBe('unknown');
    expect(await merge()).toMatchObject({ verdict: 'unknown', missing: ['5-6'] });
    expect((await run(2)).verdict).toBe('valid');
    expect(await merge([...folders, folders[0]])).toMatchObject({
      verdict: 'valid',
      runs: { valid: 10 },
    });
    expect(ran).toEqual([1, 2, 3, 7, 8, 9, 10, 4, 5, 6]);
  });

  it('bring their evidence and shrunk schedules along', async () => {
    const outcome = (seed) => (seed === 5 || seed === 8 ? lost : {});
    const { merge, folders, output } = await shards(outcome, [1, 2, 3], { shrink: true });
    const { verdict, found } = await merge();
    for (const folder of folders) rmSync(folder, { recursive: true });
    expect([verdict, found.length, found[0].seeds]).toEqual(['invalid', 1, [5, 8]]);
    expect(found[0].replay).toContain(
      `run --workload register --schedule ${output}/runs/seed-5/shrunk/`,
    );
    expect([found[0].schedule, ...found[0].folders].map(existsSync)).toEqual([true, true, true]);
  });

  it('are merged by the command line, whose replay command `run` takes', async () => {
    const more = { rate: 0.5, spareClients: 2, callTimeout: 1500, initial: 'a b', memoryLimit: 64 };
    const { folders, output } = await shards((seed) => (seed === 2 ? lost : {}), [1], more);
    const { exitCode, stdout } = await cli(['merge', folders[0], '--output', output]);
    expect(stdout).toMatch(/^verdict=invalid\n[^]*^found=lost-write:1\n\nfailure=lost-write\n/m);
    const [, words] = /^replay=allocdb-qemu-testbed (.*)$/m.exec(stdout);
    expect(words).toContain(`--call-timeout 1500ms --initial '"a b"'`);
    const script = `"$0" "$1" ${words}`;
    const options = { cwd: output, reject: false };
    const replayed = await execa('sh', ['-c', script, process.execPath, CLI], options);
    expect([exitCode, replayed.stderr]).toEqual([
      1,
      expect.stringContaining('No testbed has been'),
    ]);
  });

  it('keep a violation that another try of the same seed did not have', async () => {
    let unlucky = true;
    const { merge, run, folders, output } = await shards(
      (seed) => (seed === 2 && unlucky ? lost : {}),
      [1],
    );
    unlucky = false;
    await run(1, { output: `${output}-again` });
    expect((await merge([folders[0], `${output}-again`])).verdict).toBe('invalid');
  });

  it('leave no earlier `valid` behind if their merge is cut off', async () => {
    const { merge, folders, output } = await shards(undefined, [1, 2, 3]);
    expect((await merge()).verdict).toBe('valid');
    const stop = new AbortController();
    // The warning comes once the merge has begun to take this shard's records.
    writeFileSync(join(folders[1], 'seeds/4.json'), '');
    const options = { output, signal: stop.signal, onProgress: () => stop.abort() };
    expect(await refusal(mergeHunts(folders, options))).toMatch(/^aborted/);
    expect(JSON.parse(readFileSync(join(output, 'result.json'), 'utf8'))).toMatchObject({
      verdict: 'unknown',
      reason: 'The merge has not finished.',
    });
  });

  it('of different hunts are refused, as are no hunts at all', async () => {
    const { merge, run, output, folders } = await shards(undefined, [1]);
    await run(2, { faults: ['crash'] });
    expect(await refusal(merge())).toMatch(
      /^input: .*shard-2 is of another hunt than .*shard-1: .* faults/,
    );
    expect(await refusal(merge([folders[2]]))).toMatch(/^input: There is no hunt to merge/);
    expect(existsSync(output)).toBe(false);
    cpSync(folders[0], output, { recursive: true });
    expect(await refusal(merge([folders[0]]))).toMatch(/is a shard itself/);
  });
});

describe('shrink', () => {
  async function failed(outcome) {
    const parts = setUp(outcome);
    const [{ folders }] = (await parts.go({ seeds: 3 })).found;
    parts.ran.length = 0;
    return {
      ...parts,
      folder: folders[0],
      again: (options) => shrink(parts.bed, folders[0], options),
    };
  }

  it('resumes, makes no trial twice, and keeps one failing run', async () => {
    const stop = new AbortController();
    let calls = 0;
    const { again, ran, folder } = await failed(() => (++calls === 4 && stop.abort(), lost));
    expect(await refusal(again({ signal: stop.signal }))).toMatch(/^aborted/);
    const result = await again();
    const { trials } = JSON.parse(readFileSync(join(folder, 'shrunk/shrink.json'), 'utf8'));
    expect(ran.length).toBe(trials.length + 1);
    expect([await again(), ran.length]).toEqual([result, trials.length + 1]);
    expect(
      readdirSync(join(folder, 'shrunk')).filter((name) => /^(run|trial)/.test(name)),
    ).toHaveLength(1);
    expect(existsSync(join(result.folder, 'report.html'))).toBe(true);
  });

  it('takes another failure for none, and says that the first did not come again', async () => {
    const outcomes = [{ ...lost, finding: 'service-exited' }];
    const { again } = await failed(() => outcomes.shift() ?? { finding: 'service-exited' });
    const result = await again({ budget: '20s', trials: 2 });
    expect(result).toMatchObject({ rate: 'fails 0 times in 2', cutShort: true, folder: undefined });
    expect(result.steps).toBe(result.stepsBefore);
    expect(await again({ failure: 'service-exited' })).toMatchObject({ failed: 5, steps: 0 });
  });

  it('takes a stale read for the lost write that it may be, unless that is asked for by name', async () => {
    const outcomes = [lost];
    const { again } = await failed(() => outcomes.shift() ?? { anomaly: 'stale-read' });
    const options = { budget: '10s', trials: 1 };
    expect((await again(options)).failed).toBe(1);
    expect((await again({ ...options, failure: 'lost-write' })).failed).toBe(0);
  });

  it('takes a folder of the first release, which recorded less', async () => {
    const { again, folder, bed } = await failed(() => lost);
    const file = join(folder, 'result.json');
    const run = JSON.parse(readFileSync(file, 'utf8'));
    const faults = run.faults.map(({ label, startMs, endMs }) => ({ label, startMs, endMs }));
    const gone = { settings: undefined, findings: undefined, coverage: undefined };
    writeFileSync(file, JSON.stringify({ ...run, ...gone, faults }));
    const { replay } = await again({ options: { reads: 'serializable' } });
    expect(replay).toMatch(
      /--workload register --schedule \S+ --option reads=serializable --clients 1 --fail-on-findings$/,
    );
    expect(bed.warnings()).toEqual([expect.stringContaining('did not record its options')]);
  });

  it('refuses bad input', async () => {
    const { again, bed, output, folder } = await failed(() => lost);
    expect(await refusal(again({ trials: 0 }))).toMatch(/^input: .*from 1 to 1000/);
    expect(await refusal(again({ failure: 'G0' }))).toMatch(/no failure "G0". It had lost-write/);
    expect(await refusal(again({ output }))).toMatch(/not empty, and not that of a shrinking/);
    expect(await refusal(shrink(bed, output))).toMatch(
      /^input: .*not the result of a run.*in runs\//,
    );
    expect(await refusal(shrink(bed, bed.workspace))).toMatch(/^input: There is no .*result.json/);
    const other = loopbackBed({ ports: [1], protocol: 'etcd' });
    expect(await refusal(shrink(other, folder))).toMatch(
      /made on 3 replicas of loopback, and this/,
    );
  });
});

it.each([
  [{ seeds: '9-1' }, /not a valid range of seeds/],
  [{ seeds: '1-4294967296' }, /not a valid range of seeds/],
  [{ seeds: '1,2' }, /not a valid range of seeds/],
  [{ shard: '0/2', seeds: '1-9' }, /The first is 1/],
  [{ shard: '1/2' }, /needs a range of seeds/],
  [{ shard: '1/3', seeds: '1-2' }, /too few for 3 shards/],
  [{ budget: '30' }, /not a valid budget/],
  [{ budget: '0s' }, /cannot be zero/],
  [{ jobs: 0 }, /not a valid number of jobs/],
  [{ faults: ['poweroff'] }, /Did you mean `power-off`/],
  [{ faults: [] }, /not a kind of fault/],
  [{ workload: 'regster' }, /Did you mean `register`/],
  [{ options: { raeds: 'x' } }, /no option "raeds"/],
])('a hunt refuses %j before it changes anything', async (options, message) => {
  const { go, bed } = setUp();
  const text = await refusal(go(options));
  expect([text.split(':')[0], readdirSync(bed.workspace)]).toEqual(['input', []]);
  expect(text).toMatch(message);
});

it("a hunt refuses a folder that holds something of the user's", async () => {
  const { go, output, read } = setUp();
  mkdirSync(output);
  writeFileSync(join(output, 'result.json'), 'mine');
  expect(await refusal(go())).toMatch(/^input: .* is not empty/);
  expect([readdirSync(output), read('result.json')]).toEqual([['result.json'], 'mine']);
});

describe('runs with several failures', () => {
  const several = {
    anomaly: ['lost-write', 'stale-read'],
    finding: ['service-exited', 'never-recovered'],
  };

  it('are grouped by the first, and name all the others', async () => {
    const { go } = setUp((seed) => (seed === 3 ? { finding: 'never-recovered' } : several));
    const { found } = await go({ seeds: '1-3', keepGoing: true });
    expect(found.map(({ name, seeds, also }) => [name, seeds, also.toSorted()])).toEqual([
      ['lost-write', [1, 2], ['never-recovered', 'service-exited', 'stale-read']],
      ['never-recovered', [3], []],
    ]);
  });

  it('are shrunk for the failure that is named, and no other counts for it', async () => {
    const { bed, go } = setUp((_, { schedule }) =>
      schedule.steps.some(({ fault }) => fault.kind === 'power-off')
        ? several
        : { ...several, finding: 'service-exited' },
    );
    const { found } = await go({ seeds: 1 });
    const stepsFor = async (failure) => {
      const output = join(bed.workspace, failure);
      return (await shrink(bed, found[0].folders[0], { failure, output })).steps;
    };
    expect([await stepsFor('never-recovered'), await stepsFor('service-exited')]).toEqual([1, 0]);
  });
});
