import assert from 'node:assert';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { failuresOf } from '../../../../src/testing/failures/stored.js';
import { hunt } from '../../../../src/testing/hunts/hunt.js';
import { readRun } from '../../../../src/testing/hunts/saved-run.js';
import { shrink } from '../../../../src/testing/hunts/shrink/shrink.js';
import { read, store } from '../store.js';
import { replicatedStore } from './replicated-store.js';

async function runCommands(checks, recoveryTimeout = '1m') {
  const { run } = await replicatedStore({ profile: `checks: ${JSON.stringify(checks)}` });
  return run({ recoveryTimeout });
}

describe("a profile's check", () => {
  it('that exits with 1 is a violation with its name and output, and the other checks still run', async () => {
    const result = await runCommands({
      integrity: 'echo page 7; test {{id}} != 2 || { echo bad checksum >&2; exit 1; }',
      fine: 'true',
    });
    expect(result).toMatchObject({
      verdict: 'invalid',
      reason: 'The check integrity failed on replica-2.',
      violations: [
        {
          anomaly: 'check-failed',
          signature: 'check-failed integrity',
          replica: 2,
          evidence: ['replica-2: page 7', 'replica-2: bad checksum'],
        },
      ],
      coverage: { checksPassed: { integrity: 2, fine: 3 } },
    });
    for (const file of ['result.json', 'junit.xml', 'report.html'])
      expect(read(result, file)).toContain('replica-2: bad checksum');
  });

  it('that fails everywhere is one violation, with both ends of a long output', async () => {
    const { violations } = await runCommands({ long: 'seq 1000; exit 1' });
    expect(violations).toMatchObject([
      { message: 'The check long failed on replica-1, replica-2 and replica-3.' },
    ]);
    expect(violations[0].evidence).toEqual(
      expect.arrayContaining(['replica-1: 1', 'replica-1: (970 more lines)', 'replica-3: 1000']),
    );
  });

  it.each([
    ['echo no such flag >&2; exit 2', 'It exited with 2: no such flag.'],
    ['no-such-program', 'A program is missing'],
    ['no-such-program | grep -q ok', 'A program is missing'],
    ['no-such-program | tail -1', 'A program is missing'],
    ['exec sleep 60', 'It did not end within 200ms', '200ms'],
  ])('such as `%s` cannot run', async (command, cause, limit) => {
    const result = await runCommands({ fsck: command }, limit);
    expect(result).toMatchObject({ verdict: 'unknown', violations: [] });
    expect(result.reason).toContain(
      `fsck could not run on replica-1, replica-2 and replica-3. ${cause}`,
    );
  });

  it('cannot run on a guest that is unreachable', async () => {
    const { bed, run } = await replicatedStore({ profile: 'checks: { fsck: "true" }' });
    const { guest } = bed;
    const exec = () => Promise.reject(new Error('No route to host'));
    bed.guest = (name) => (name === 3 ? { ...guest(name), exec } : guest(name));
    expect(await run({ recoveryTimeout: '1m' })).toMatchObject({
      verdict: 'unknown',
      reason: 'The check fsck could not run on replica-3. No route to host.',
    });
  });
});

describe('a check that is a function', () => {
  const runWith = async (check) => (await replicatedStore()).run({ checks: { mine: check } });
  const onSecond = (act) => (target) => (target.replica === 2 ? act(target) : undefined);

  it.each([undefined, true, ''])('passes by returning %j', async (answer) => {
    expect(await runWith(async () => answer)).toMatchObject({
      verdict: 'valid',
      coverage: { checksPassed: { mine: 3 } },
    });
  });

  it.each([
    ['false', () => false, '(no output)'],
    ['a text', async () => 'the sum is 99', 'the sum is 99'],
    ["Node's assertion", () => assert.fail('no index'), 'no index'],
    ["a test runner's assertion", () => expect(99).toBe(100), 'expected 99 to be 100'],
  ])('reports a violation with %s', async (_, act, text) => {
    expect((await runWith(onSecond(act))).violations).toMatchObject([
      { signature: 'check-failed mine', replica: 2, evidence: [expect.stringContaining(text)] },
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('{'), 'JSON'],
    ['returns something else', () => ({ exitCode: 1 }), 'It returned { exitCode: 1 }'],
    ['never ends', () => new Promise(() => {}), 'It did not end within 400ms'],
  ])('could not run if it %s', async (_, act, text) => {
    expect(await runWith(onSecond(act))).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining(text),
    });
  });

  it('is ended by an interruption', async () => {
    const stop = new AbortController();
    const { run } = await replicatedStore();
    const mine = () => (stop.abort(), new Promise(() => {}));
    expect(
      await run({ checks: { mine }, signal: stop.signal, recoveryTimeout: '1h' }),
    ).toMatchObject({
      verdict: 'unknown',
      reason: 'The run was interrupted before it had finished.',
    });
  });

  it.each([
    [[() => true], 'is not an object'],
    [{ mine: 'kv fsck' }, 'The check mine is not a function'],
    [{ 'a b': () => true }, 'cannot be named "a b"'],
    [{ fsck: () => true }, 'The profile has a check fsck too'],
  ])('is refused before the reset: %j', async (checks, text) => {
    const { bed, run } = await replicatedStore({ profile: 'checks: { fsck: "true" }' });
    await expect(run({ checks })).rejects.toThrow(text);
    expect(bed.resets).toBe(0);
  });
});

describe('a failed function', () => {
  /** A store that a crash, and no other fault, leaves with a broken index. */
  async function brokenByCrash() {
    let broken = false;
    const apply = ({ effect }) => ((broken ||= effect.kind === 'crash'), () => {});
    const made = await store({ apply });
    made.bed.reset = async () => void ((broken = false), made.data.clear());
    return { ...made, checks: { index: () => !broken } };
  }

  it("is among the failures of a hunt's run, after those of its history", async () => {
    // A lost write ends the load early.
    const { bed, data } = await store({ apply: () => (data.clear(), () => {}) });
    const workload = join(bed.workspace, 'my kv.mjs');
    const checks = { index: ({ replica }) => replica !== 3 || 'the index is broken' };
    const load = { options: { keys: '20' }, rate: 500 };
    const { found } = await hunt(bed, { workload, checks, seeds: '1-1', shrink: false, ...load });
    expect(found[0].replay).toContain('# without the checks that were functions: index');
    expect(failuresOf(await readRun(found[0].folders[0])).at(-1)).toMatchObject({
      signature: 'check-failed index',
      replica: 3,
      evidence: ['replica-3: the index is broken'],
    });
  });

  it('is shrunk to its cause, if shrink is given it', async () => {
    const { bed, run, checks } = await brokenByCrash();
    const schedule = join(bed.workspace, 'steps.json');
    const steps = ['pause', 'crash'].map((kind, index) => ({
      at: `${50 + 100 * index}ms`,
      for: '50ms',
      fault: { kind, target: 1 },
    }));
    writeFileSync(schedule, JSON.stringify({ version: 1, duration: '400ms', steps }));
    const first = await run({ schedule, duration: undefined, checks, rate: 1000 });
    expect(first.violations).toMatchObject([{ faults: ['pause 1', 'crash 1'] }]);
    expect(JSON.parse(read(first, 'result.json')).settings.checkNames).toEqual(['index']);
    await expect(shrink(bed, first.folder)).rejects.toThrow('the check index, a function');
    const result = await shrink(bed, first.folder, { checks, budget: 1, trials: 1 });
    expect(result).toMatchObject({ failure: { id: 'check-failed index' }, steps: 1 });
    expect(read(result, 'schedule.yaml')).toContain('kind: crash');
    expect(result.replay).toMatch(/ # without the checks that were functions: index$/);
  });
});
