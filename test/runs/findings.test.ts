import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { TestbedError } from '../../src/host/errors.js';
import { manifestFile } from '../../src/prepare/manifest.js';
import { collectFindings } from '../../src/runs/findings/collect.js';
import { findExits } from '../../src/runs/findings/exits.js';
import { RunFolder } from '../../src/runs/folder.js';
import { Workspace } from '../../src/workspace/paths.js';
import { load, MINIMAL, refusal } from '../profiles/support.js';
import { scratchFolder } from '../support/scratch.js';
import { read, store } from './store.js';

/** Gives the bed what `prepare` would have recorded of a profile with these further keys. */
async function withProfile(bed, keys) {
  const file = manifestFile(new Workspace(bed.workspace));
  mkdirSync(dirname(file.path), { recursive: true });
  await file.write({ service: await load(MINIMAL + keys) });
}

describe('a run reports, beside its verdict,', () => {
  it('a service that exits with a panic, in every file', async () => {
    const panic = 'ready\npanic: index out of range\n\ngoroutine 1 [running]:\x1b\n';
    const exit = () => void (bed.stopped.add(2), (bed.logs['replica-2'] = panic));
    const { bed, run } = await store({ apply: () => exit });
    const result = await run();
    const common = { replica: 2, log: 'logs/replica-2.log' };
    expect(result).toMatchObject({
      verdict: 'valid',
      findings: [
        { ...common, name: 'service-exited', evidence: expect.arrayContaining(['ready']) },
        {
          ...{ ...common, name: 'log-pattern', pattern: 'panic' },
          message: 'The log of replica-2 matches the pattern panic at line 2.',
          evidence: ['panic: index out of range', '', 'goroutine 1 [running]:\\u001b'],
        },
      ],
    });
    expect(JSON.parse(read(result, 'result.json')).findings).toEqual(result.findings);
    expect(read(result, 'junit.xml')).toContain('tests="3" failures="2" errors="0"');
    expect(read(result, 'junit.xml')).toContain('<failure type="service-exited"');
    expect(read(result, 'report.html')).toContain('panic: index out of range');
  });

  it('a service that does not start again, and a cluster that never recovers', async () => {
    const { bed, run } = await store({ apply: () => (bed.stopped.add(1), () => {}) });
    bed.waitUntilHealthy = () =>
      Promise.reject(new TestbedError('guest', 'replica-1 is not healthy:\nbad WAL', ''));
    expect(await run({ faults: ['power-off'] })).toMatchObject({
      verdict: 'unknown',
      findings: [
        { name: 'restart-failed', message: expect.stringContaining('after power-off 1') },
        { name: 'never-recovered', evidence: ['bad WAL'] },
      ],
    });
  });

  it("the profile's patterns, but nothing that was logged before the run", async () => {
    const { bed, run } = await store({
      apply: () => () => (bed.logs['replica-1'] += 'ERROR new\nERROR newer\npanic: expected\n'),
    });
    bed.logs['replica-1'] = 'ERROR old\n';
    await withProfile(bed, 'logPatterns: { error: ^ERROR, panic: false }');
    expect((await run()).findings).toMatchObject([
      { pattern: 'error', message: expect.stringContaining('2 times, first at line 2') },
    ]);
  });

  it('a replica that stays behind, but not one that catches up slowly', async () => {
    const { bed, run } = await store();
    const slow = join(bed.workspace, 'slow');
    writeFileSync(slow, '');
    await withProfile(
      bed,
      `position: |\n  case {{id}} in 1) echo 4 ;; 2) echo >>${slow}; grep -c '' ${slow} ;; 3) echo 2 ;; esac`,
    );
    expect((await run({ recoveryTimeout: '1s' })).findings).toMatchObject([
      {
        name: 'replica-behind',
        replica: 3,
        evidence: ['replica-1: 4', 'replica-2: 1', 'replica-3: 2'],
      },
    ]);
  });
});

it('takes no service for dead that a fault stopped, or that one sample missed', () => {
  const samples = [[], [1], [1], [1, 2], [], [3], [3]].map((stopped, index) => ({
    timeMs: 2000 * index,
    stopped,
    running: [1, 2, 3].filter((id) => !stopped.includes(id)),
  }));
  const crash = { label: 'crash 1', kind: 'crash', targets: [1], startMs: 1000, endMs: 5000 };
  expect(findExits(samples, [crash], 3)).toMatchObject([
    { name: 'service-exited', replica: 3, timeMs: 10_000 },
  ]);
});

it.each([
  [15_000, ['never-recovered']],
  [50_000, []],
])('counts writes that fail for good only past a fault that ends at %d', async (endMs, names) => {
  const operations = Array.from({ length: 60 }, (_, second) => ({
    f: 'write',
    invokeTime: 1000 * second,
    outcome: second < 5 ? 'ok' : 'unknown',
  }));
  const faults = [{ kind: 'partition', targets: [], triedMs: 5000, endMs }];
  const outcome = { faults, durationMs: 60_000, services: [], findings: [] };
  const folder = await RunFolder.at(scratchFolder());
  const findings = await collectFindings(folder, { info: { replicas: 1 } }, outcome, operations);
  expect(findings.map(({ name }) => name)).toEqual(names);
});

it.each([
  ["{ a: '(' }", 'p.yaml:5: logPatterns.a: Invalid regular expression'],
  ["{ a: 'x|' }", 'this matches every line'],
  ['{ a: true }', 'expected a regular expression, or false'],
  ['[panic]', 'expected a mapping from names to regular expressions'],
])('logPatterns of %s are refused', async (value, message) => {
  expect(await refusal(`${MINIMAL}logPatterns: ${value}`)).toContain(message);
});
