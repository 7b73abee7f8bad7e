import { join } from 'node:path';
import { expect, test } from 'vitest';
import { put } from '../support/bare-host.js';
import { IDLE_PROFILE } from '../support/beds.js';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

// Root could make /nonexistent, so these are homes that nobody can make.
const HOMES = [
  ['cannot be made', () => '/sys/nonexistent'],
  ['is a file', (folder) => put(join(folder, 'home'), '')],
  ['is not set to anything', () => ''],
];

test.each(HOMES)('where the home folder %s, errors name ALLOCDB_TESTBED_CACHE', async (_, home) => {
  const cwd = scratchFolder();
  const env = { HOME: home(cwd), XDG_CACHE_HOME: undefined, ALLOCDB_TESTBED_CACHE: undefined };
  for (const args of [['prepare', '--profile', IDLE_PROFILE], ['doctor']]) {
    const { exitCode, all } = await cli(args, { cwd, env, all: true, timeout: 30_000 });
    expect([exitCode, all]).toEqual([
      args[0] === 'doctor' ? 69 : 74,
      expect.stringContaining('Set ALLOCDB_TESTBED_CACHE'),
    ]);
  }
});
