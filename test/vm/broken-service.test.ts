import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Testbed } from '../../src/index.js';
import { packageFile } from '../../src/util/locations.js';
import { between, seededRandom } from '../../src/util/random.js';
import { SLOW } from '../support/beds.js';
import { cli, cliFor } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const PROFILE = packageFile('test', 'support', 'fragile', 'profile.yaml');
/** It picks the hunts' seeds, and the write at which each bug strikes. */
const SEED = Number(process.env.BREAK_SEED ?? 1);

/** One testbed for all tests of a `describe`. The client's arguments choose the bug. */
function fragileBed(replicas) {
  const workspace = join(tmpdir(), `testbed-test-${process.pid}-${replicas}`);
  const tb = cliFor(workspace);
  const flags = ['--profile', PROFILE, '--replicas', replicas, '--ssh-port', 'auto'];
  beforeAll(() => tb.ok(['up', ...flags]));
  afterAll(async () => {
    await Testbed.open({ workspace }).destroy();
    rmSync(workspace, { recursive: true, force: true });
  });
  const call = async (words, args) => {
    const clientArgs = args.flatMap((each) => ['--client-arg', each]);
    const output = await tb([...words, '--workload', 'register', ...clientArgs, '--json']);
    expect(output.stdout, output.stderr).toMatch(/^\{/);
    return { ...output, result: JSON.parse(output.stdout) };
  };
  const run = (schedule, args, ...more) => {
    const file = join(scratchFolder(), 'schedule.json');
    writeFileSync(file, JSON.stringify({ version: 1, seed: 1, ...schedule }));
    return call(['run', '--schedule', file, ...more], args);
  };
  return { tb, call, run };
}

describe('a service of one replica', () => {
  const { tb, call, run } = fragileBed(1);
  const onWrite = (fault, delay) => ({
    at: 0,
    when: { event: 'write', delay },
    for: '500ms',
    fault: { kind: fault, target: 1 },
  });

  test('that exits just before a power cut fails the run that asks for that', async () => {
    const cut = { ...onWrite('power-off'), when: { event: 'log', pattern: 'service exited' } };
    const schedule = { duration: '2m', tail: '2s', steps: [cut] };
    const { exitCode, result } = await run(schedule, ['segfaults', 10], '--fail-on-findings');
    expect(result).toMatchObject({
      verdict: 'valid',
      findings: [{ name: 'service-exited', replica: 1, signal: 'SIGSEGV' }],
    });
    expect(exitCode).toBe(1);
  });

  test('whose setup fails after a crash did not restart', SLOW, async () => {
    const schedule = { duration: '10s', steps: [onWrite('crash', '1s')] };
    const { result } = await run(schedule, ['setup-fails', 1]);
    expect(result.findings).toMatchObject([
      { name: 'restart-failed', message: expect.stringContaining('setup command failed') },
    ]);
  });

  test('that panics makes a run without the flag warn, and exit with 0', SLOW, async () => {
    const step = { ...onWrite('crash'), when: { event: 'log', pattern: "ERROR thread 'apply'" } };
    const schedule = { duration: '2m', tail: '2s', steps: [step] };
    const { exitCode, stderr, result } = await run(schedule, ['panics', 10]);
    expect(result.findings).toMatchObject([{ name: 'log-pattern', pattern: 'panic' }]);
    expect(
      JSON.parse(readFileSync(join(result.folder, 'result.json'), 'utf8')).faults,
    ).toMatchObject([{ event: 'log' }]);
    expect([exitCode, stderr]).toEqual([0, expect.stringContaining('--fail-on-findings')]);
  });

  const random = seededRandom(SEED);
  const hunt = (seeds, args, ...more) => {
    const first = between(1, 1000, random);
    return call(['hunt', '--seeds', `${first}-${first + seeds - 1}`, '--no-shrink', ...more], args);
  };

  test.for([
    ['exits', 'service-exited', 'exited with status 3'],
    ['panics', 'log-pattern', 'matches the pattern panic'],
    ['leaks', 'out-of-memory', 'killed python3'],
    ['hangs', 'never-recovered', 'did not recover', '--recovery-timeout', '20s'],
    ['cannot-restart', 'restart-failed', 'did not start again'],
  ])('that %s is reported by a hunt as %s', SLOW, async ([bug, name, text, ...flags]) => {
    // The hunt stops at its first finding. A fault of the disk would excuse whatever came during it.
    const faults = ['--faults', 'crash,power-off,pause,partition'];
    const { exitCode, result } = await hunt(12, [bug, between(1, 40, random)], ...faults, ...flags);
    expect(result).toMatchObject({
      verdict: 'unknown',
      found: [{ name, message: expect.stringContaining(text) }],
    });
    expect(exitCode).toBe(2);
    const merged = join(scratchFolder(), 'merged');
    const merge = await cli(['merge', result.folder, '--output', merged]);
    expect([merge.exitCode, merge.stdout]).toEqual([2, expect.stringContaining(`found=${name}:1`)]);
  });

  test('that is not broken is valid in a hunt', SLOW, async () => {
    const { exitCode, result } = await hunt(3, []);
    expect(result).toMatchObject({ verdict: 'valid', found: [], runs: { valid: 3 } });
    expect(exitCode).toBe(0);
  });

  test('reports no exit that was asked for', async () => {
    await tb.ok(['reset']);
    for (const verb of ['crash', 'restart', 'crash', 'restart']) await tb.ok(['control', verb, 1]);
    await tb.ok(['ssh', 1, '--', 'sudo', 'testbed-guest', 'service-restart']);
    await tb.ok(['ssh', 1, '--', 'xargs kill -ABRT </sys/fs/cgroup/testbed-service/cgroup.procs']);
    await expect
      .poll(async () => (await tb.ok(['logs', 1])).match(/service exited.*/g), { timeout: 60_000 })
      .toEqual(['service exited with status 134 ---']);
  });
});

describe('of three replicas,', SLOW, () => {
  const { run } = fragileBed(3);

  test.for([
    ['one that seems healthy and stops answering never recovered', ['stops-answering', 10, 3], [3]],
    ['none is blamed while all answer', [], []],
  ])('%s', async ([, args, blamed]) => {
    const { result } = await run({ duration: '10s', steps: [] }, args, '--recovery-timeout', '15s');
    expect(result.findings).toMatchObject(
      blamed.map((replica) => ({ name: 'never-recovered', replica })),
    );
  });

  test('a majority that serves nothing breaks the promise of the profile', async () => {
    const steps = [{ at: '3s', for: '12s', fault: { kind: 'crash', target: 1 } }];
    const { result } = await run({ duration: '2m', tail: '2s', steps }, []);
    expect(result).toMatchObject({
      verdict: 'valid',
      reason: expect.stringContaining('no call succeeded'),
      findings: [{ name: 'unavailable' }],
    });
  });

  test.for([
    [3, 'valid', []],
    [1, 'unknown', ['never-recovered']],
  ])('a damaged file excuses replica %d alone', async ([target, verdict, names]) => {
    const steps = [
      { at: '4s', fault: { kind: 'file-corrupt', target, path: 'journal' } },
      { at: '5s', for: '200ms', fault: { kind: 'crash', target } },
    ];
    const args = ['cannot-restart', 1, target];
    const { result } = await run({ duration: '12s', steps }, args, '--recovery-timeout', '15s');
    expect([result.verdict, result.findings.map(({ name }) => name)]).toEqual([verdict, names]);
  });
});
