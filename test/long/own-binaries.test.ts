import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { ownBed } from '../support/beds.js';
import { cli } from '../support/cli.js';

/** The arguments of each command in an example's README. */
function commandsOf(example) {
  const page = readFileSync(packageFile('examples', example, 'README.md'), 'utf8');
  return page.match(/(?<=^allocdb-qemu-testbed ).*/gm).map((line) => line.split(' '));
}

/** Follows the README in a folder that holds the user's files, and returns the result of its run. */
async function follow(example, skip, moreFaults = {}) {
  const variable = `${example.toUpperCase()}_DIR`;
  const source = process.env[variable];
  skip(!source, `${variable} does not name a folder with the files that the README names`);
  const { folder, tb } = ownBed('.testbed');
  symlinkSync(packageFile('examples'), join(folder, 'examples'));
  for (const name of readdirSync(source)) symlinkSync(resolve(source, name), join(folder, name));

  const [up, run] = commandsOf(example);
  await tb.ok([...up, '--ssh-port', 'auto'], { cwd: folder });
  const { stdout, stderr, exitCode } = await cli([...run, '--output', 'run'], { cwd: folder });
  console.log(stdout);
  expect(stdout, stderr).toMatch(/^verdict=/m);
  const result = JSON.parse(readFileSync(join(folder, 'run', 'result.json'), 'utf8'));
  const ofVerdict = ['valid', 'invalid', 'unknown'].indexOf(result.verdict);
  expect(exitCode).toBe(result.findings.length > 0 ? 1 : ofVerdict);
  expect(result.coverage.faultsApplied).toEqual({ partition: 1, 'power-off': 1, ...moreFaults });
  return result;
}

test.for([
  ['conuredb', 'valid'],
  ['dkv', 'valid'],
  ['redisraft', 'valid'],
  ['discover', 'invalid'],
  ['litefs', 'invalid'],
])('the example %s is %s', async ([example, expected], { skip }) => {
  const { verdict, reason } = await follow(example, skip);
  expect(verdict, reason).toBe(expected);
});

test('the example nokv is invalid', async ({ skip }) => {
  const { verdict, reason } = await follow('nokv', skip, { crash: 8 });
  expect(verdict, reason).toBe('invalid');
});

test('the example rqlite is valid through each action and a replaced member', async ({ skip }) => {
  const operations = { action: 4, 'member-replace': 1 };
  const { verdict, reason, findings, coverage } = await follow('rqlite', skip, operations);
  expect(verdict, reason).toBe('valid');
  expect(findings).toEqual([]);
  expect(coverage).toMatchObject({ replicasCompared: ['digest'], checksPassed: { integrity: 3 } });
  expect(coverage.seen['snapshot-installed']).toBeGreaterThan(0);
});
