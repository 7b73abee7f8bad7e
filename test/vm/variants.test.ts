// Runs, hunts and shrinking with other values than the workspace has, on copies of it.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { isRunning } from '../../src/machines/guests/processes.js';
import { copiesOf } from '../../src/machines/workspace/paths.js';
import { packageFile } from '../../src/util/locations.js';
import { put } from '../support/bare-host.js';
import { eventually, ownBed, SLOW } from '../support/beds.js';
import { CLI, cli } from '../support/cli.js';

const STORE = packageFile('test', 'support', 'restart-bug');
/** With `damaged`, or a `build` that says so, the store takes its start for a restart, and answers wrongly. */
const PROFILE = `version: 1
name: varied
replicas: [1]
client: ${STORE}/client.mjs
clientPort: 7000
binaries: { build: { optional: true } }
parameters:
  damaged: { default: false, vary: [false, true] }
  refuses: false
files: [{ from: ${STORE}/server.py, to: /opt/server.py }]
start: |
  rm -f {{dataFolder}}/started
  if {{refuses}}; then echo 'this setting is not supported'; exit 3; fi
  if {{damaged}} || [ "$(build 2>/dev/null)" = broken ]; then touch {{dataFolder}}/started; fi
  exec python3 /opt/server.py {{clientPort}} {{dataFolder}}/started
health: exec http-request GET http://127.0.0.1:{{clientPort}}/health
`;
const LOAD = ['--workload', 'register', '--faults', 'none'];

async function up() {
  const own = ownBed();
  const profile = join(own.folder, 'varied.yaml');
  writeFileSync(profile, PROFILE);
  await own.tb.ok(['up', '--profile', profile, '--replicas', 1, '--ssh-port', 'auto']);
  await own.bed.snapshot.save('mine');
  const manifest = readFileSync(own.files.manifest, 'utf8');
  const expectUntouched = async () => {
    expect(readFileSync(own.files.manifest, 'utf8')).toBe(manifest);
    expect((await own.bed.snapshot.list()).map(({ name }) => name)).toEqual(['initial', 'mine']);
  };
  return { ...own, expectUntouched };
}

test('a hunt draws values, and its replay and its shrinking use them', SLOW, async () => {
  const { tb, bed, files, folder, expectUntouched } = await up();
  const output = join(folder, 'hunt');
  const flags = ['--seeds', '7-8', '--keep-going', '--no-shrink', '--output', output];
  const hunt = await tb(['hunt', ...LOAD, ...flags]);
  expect(hunt.stderr).toMatch(/Seed \d, [\w-]+, damaged=false: valid/);
  expect(hunt.stderr).toMatch(/Seed \d, [\w-]+, damaged=true: invalid/);
  expect(hunt.exitCode).toBe(1);
  expect(readFileSync(join(output, 'report.html'), 'utf8')).toMatch(/damaged.{1,6}true/);
  await expectUntouched();
  expect(existsSync(files.copies)).toBe(false);
  await bed.waitUntilHealthy();

  const [, ...replay] = /^replay=(.*)$/m.exec(hunt.stdout)[1].split(' ');
  expect(replay.join(' ')).toContain('--set damaged=true');
  const again = await cli(replay);
  expect([again.exitCode, again.stdout.split('\n')[0]]).toEqual([1, 'verdict=invalid']);
  expect(again.stdout).toContain(`folder=${files.runs}/2`);

  const run = /^run=(.*)$/m.exec(hunt.stdout)[1];
  const shrunk = await tb.json(['shrink', run, '--trials', 1, '--budget', '1ms']);
  expect(shrunk).toMatchObject({ rate: 'fails 1 time in 1' });
  expect(shrunk.replay).toContain('--set damaged=true');
  await expectUntouched();
});

test('a value that does not start, or a kill, costs the workspace nothing', SLOW, async () => {
  const { tb, bed, files, workspace, expectUntouched } = await up();
  const refused = await tb(['hunt', ...LOAD, '--no-vary', '--set', 'refuses=true']);
  expect(refused.stderr).toContain('The cluster did not come up with --set refuses=true.');
  expect(refused.stderr).toContain('this setting is not supported');
  expect(refused.exitCode).toBe(66);
  expect(existsSync(files.copies)).toBe(false);
  await bed.waitUntilHealthy();

  const words = ['run', '--workspace', workspace, ...LOAD, '--set', 'damaged=true'];
  const run = execa(process.execPath, [CLI, ...words], { reject: false });
  await eventually(async () => (await copiesOf(files)).some(isRunning)).toBe(true);
  expect(isRunning(files)).toBe(false);
  run.kill('SIGKILL');
  await run;
  await expectUntouched();
  await bed.snapshot.restore('mine');
  expect(await tb.ok(['run', ...LOAD, '--duration', '5s'])).toMatch(/^verdict=valid/);
  expect(existsSync(files.copies)).toBe(false);
});

test('a hunt upgrades to a build that the workspace does not have', SLOW, async () => {
  const { tb, folder, expectUntouched } = await up();
  const build = put(join(folder, 'next'), '#!/bin/sh\necho broken\n');
  const words = [
    'hunt',
    '--workload',
    'register',
    '--faults',
    'upgrade',
    '--no-vary',
    '--seeds',
    1,
  ];
  const without = await tb(words);
  expect([without.exitCode, without.stderr]).toEqual([64, expect.stringContaining('no second')]);
  const hunt = await tb([...words, '--upgrade-to', `build=${build}`, '--no-shrink']);
  expect(hunt.stdout).toMatch(/^verdict=invalid\n[^]*^faults_applied=upgrade:1$/m);
  expect(hunt.stdout).toContain(`--upgrade-to 'build=${build}'`);
  await expectUntouched();
});

test('a hunt on two testbeds is interrupted, and resumed with the same values', SLOW, async () => {
  const { tb, bed, files, folder, expectUntouched } = await up();
  const output = join(folder, 'hunt');
  const flags = ['--seeds', '6-9', '--jobs', 2, '--keep-going', '--no-shrink', '--output', output];
  const interrupted = tb(['hunt', ...LOAD, ...flags]);
  await eventually(() => existsSync(join(output, 'seeds', '6.json'))).toBe(true);
  interrupted.kill('SIGINT');
  await interrupted;
  expect(existsSync(files.copies)).toBe(false);
  await bed.waitUntilHealthy();

  const unvaried = await tb(['hunt', ...LOAD, ...flags, '--no-vary']);
  expect(unvaried.stderr).toContain('holds another hunt');
  await tb(['hunt', ...LOAD, ...flags]);
  const outcomes = [6, 7, 8, 9].map((seed) => {
    const { settings, verdict } = JSON.parse(readFileSync(join(output, 'seeds', `${seed}.json`)));
    return `${settings.set.damaged} ${verdict}`;
  });
  expect(outcomes.sort()).toEqual(['false valid', 'false valid', 'true invalid', 'true invalid']);
  await expectUntouched();
});
