import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { runWorkload, Testbed } from '../../src/index.js';
import { manifestFile } from '../../src/cluster/prepare/manifest.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { packageFile } from '../../src/util/locations.js';
import { SLOW } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

const SOURCE = packageFile('test', 'support', 'copies');
const DIGEST = 'digest: grep -r . keys | sort | sha256sum\n';
const POSITION = 'position: exec http-request GET http://127.0.0.1:{{clientPort}}/position\n';
const CHECK = `checks:
  integrity: |
    awk '{ last[$1] = $2 } END { for (key in last) { getline held <("keys/" key)
      if (held != last[key]) { print key " holds " held ", which was never written"; bad = 1 } }
      exit bad }' journal
`;

const folder = join(tmpdir(), `testbed-test-${process.pid}-copies`);
const workspace = join(folder, 'bed');
const bed = Testbed.open({ workspace });
const tb = cliFor(workspace);
afterAll(async () => {
  await bed.destroy();
  rmSync(folder, { recursive: true, force: true });
});

/** These keys are used only on the host, so the guests boot once for all of them. */
async function withKeys(keys) {
  const isFirst = (await manifestFile(new Workspace(workspace)).read()) === undefined;
  const profile = join(folder, 'profile.yaml');
  cpSync(SOURCE, folder, { recursive: true });
  writeFileSync(profile, readFileSync(profile, 'utf8') + keys);
  await tb.ok([...(isFirst ? ['up', '--ssh-port', 'auto'] : ['prepare']), '--profile', profile]);
}

/** Runs `script` in the data folder of replica 3 during the load, which ends when the script does. */
async function runWith(script, client, more = {}) {
  const { dataFolder } = (await manifestFile(new Workspace(workspace)).read()).service.replicas[2];
  const done = new AbortController();
  let meddling;
  const onProgress = ({ type, step }) => {
    if (type !== 'step-started' || !step.startsWith('Running register')) return;
    meddling = bed.guest(3).exec(`cd ${dataFolder}; ${script}`, { timeout: '1m' });
    meddling.catch(() => {}).then(() => done.abort());
  };
  bed.on('progress', onProgress);
  const result = await runWorkload(bed, {
    workload: 'register',
    client: join(SOURCE, client),
    options: { keys: '1', 'key-lifetime': '10' },
    faults: ['none'],
    clients: 3,
    rate: 30,
    recoveryTimeout: '20s',
    endLoad: done.signal,
    ...more,
  }).finally(() => bed.off('progress', onProgress));
  await meddling;
  return result;
}

const until = (condition) => `until ${condition}; do sleep 0.2; done`;
/** The load has long left the first key that it wrote by then. */
const TAMPER = `${until('[ $(ls keys | wc -l) -ge 6 ]')}; echo 999999 >keys/$(awk '{ print $1; exit }' journal)`;
const LAG = `echo 7 >lag; ${until('[ $(ls keys | wc -l) -ge 3 ]')}`;

describe('a replica whose data is changed behind its back', SLOW, () => {
  const diverged = {
    anomaly: 'replicas-diverged',
    replica: 3,
    message: expect.stringContaining('replica-3 differs from replica-1 and replica-2'),
  };

  test.for([
    ['a digest', DIGEST, 'leader-only-client.mjs', ['digest']],
    ['a digest and positions', DIGEST + POSITION, 'leader-only-client.mjs', ['digest']],
    ['its own answers', '', 'client.mjs', ['reads']],
  ])('is caught by %s', async ([, keys, client, replicasCompared]) => {
    await withKeys(keys);
    expect(await runWith(TAMPER, client)).toMatchObject({
      verdict: 'invalid',
      violations: [diverged],
      coverage: { replicasCompared },
    });
  });

  test('is caught by a check of the profile, and by a function', async () => {
    await withKeys(POSITION + CHECK);
    const nothingMadeUp = async ({ guest }) =>
      (await guest.exec('http-request GET http://127.0.0.1:7000/local/r1')).stdout.trim() !==
      '999999';
    const script = `${TAMPER}; echo 999999 >keys/r1`;
    const checks = { 'nothing-made-up': nothingMadeUp };
    const { violations } = await runWith(script, 'leader-only-client.mjs', { checks });
    expect(violations).toMatchObject([
      {
        message: 'The check integrity failed on replica-3.',
        evidence: expect.arrayContaining([expect.stringContaining('holds 999999')]),
      },
      { message: 'The check nothing-made-up failed on replica-3.' },
    ]);
  });

  test("is caught by the service's own assertion, which a sound replica passes", async () => {
    await withKeys('');
    const scrub = `touch scrub; ${until('[ -e reported-True ]')}`;
    const sound = await runWith(`${scrub}; ${until('[ $(ls keys | wc -l) -ge 6 ]')}`, 'client.mjs');
    expect(sound).toMatchObject({
      verdict: 'valid',
      coverage: { alwaysEvaluated: { 'keys match the log': true } },
    });
    const script = `${scrub}; ${TAMPER}; ${until('[ -e reported-False ]')}`;
    expect(await runWith(script, 'leader-only-client.mjs')).toMatchObject({
      verdict: 'invalid',
      violations: [{ anomaly: 'assertion-failed', replica: 3 }],
    });
  });
});

describe('a replica that only lags', SLOW, () => {
  test.for([
    ['a digest', DIGEST + CHECK, 'leader-only-client.mjs', ['digest']],
    ['its own answers', '', 'client.mjs', ['reads']],
  ])('is no alarm to %s', async ([, keys, client, replicasCompared]) => {
    await withKeys(keys);
    expect(await runWith(LAG, client)).toMatchObject({
      verdict: 'valid',
      findings: [],
      coverage: { replicasCompared },
    });
  });
});

describe('the command', SLOW, () => {
  const run = ['run', '--workload', 'register', '--client', join(SOURCE, 'client.mjs')];

  test('passes a sound cluster under partitions, and says what it compared and checked', async () => {
    await withKeys(DIGEST + POSITION + CHECK);
    const output = await tb.ok([...run, '--duration', '10s', '--seed', '1', '--rate', '30']);
    expect(output).toMatch(
      /^verdict=valid\n[^]*replicas_compared=digest\nchecks_passed=integrity:3/,
    );
  });

  test('does not pass a digest whose first command fails', async () => {
    await withKeys('digest: cat journal no-such-file | sha256sum\n');
    const quick = ['--duration', '3s', '--faults', 'none', '--recovery-timeout', '20s'];
    const { exitCode, stdout } = await tb([...run, ...quick, '--rate', '30']);
    expect([exitCode, stdout]).toEqual([2, expect.stringContaining('It exited with 1: cat')]);
  });
});
