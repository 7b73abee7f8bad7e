import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeEach, expect, inject, onTestFinished } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { CLI, cliFor } from './cli.js';
import { scratchFolder } from './scratch.js';

/** The options of a test that `npm test` leaves to `npm run test:slow`. */
export const SLOW = { tags: ['slow'] };

/** A service that does nothing, for tests of the guests themselves. */
export const IDLE_PROFILE = packageFile('test', 'support', 'idle.yaml');
export const STAND_IN = packageFile('test', 'support', 'stand-in', 'allocdb-local-cluster');

/**
 * The etcd testbed that all files share. It boots once, is reset before each test, and is stopped
 * after each file, so that a file with guests of its own has the machine to itself.
 */
export function sharedBed() {
  const workspace = inject('workspace');
  const bed = Testbed.open({ workspace });
  const files = new Workspace(workspace);
  beforeEach(async () => {
    if (existsSync(files.manifest)) return void expect(await bed.reset()).toBe('snapshot');
    // The most open umask, which the tests of privacy rely on.
    const script = 'umask 0 && exec "$@"';
    const up = [process.execPath, CLI, 'up', '--workspace', workspace, '--profile', 'etcd'];
    await execa('sh', ['-c', script, 'sh', ...up, '--ssh-port', 'auto']);
  });
  afterAll(() => (existsSync(files.manifest) ? bed.stop({ timeout: 0 }) : undefined));
  return { bed, files, tb: cliFor(workspace) };
}

/** A workspace for the current test alone, not yet prepared, and destroyed when the test ends. */
export function ownBed(name = 'bed') {
  const folder = scratchFolder();
  const workspace = join(folder, name);
  const bed = Testbed.open({ workspace });
  onTestFinished(async () => void (await bed.destroy()));
  return { folder, workspace, bed, files: new Workspace(workspace), tb: cliFor(workspace) };
}

/** Waits on a condition in the guests, where a few seconds of work can take a minute. */
export function eventually(read) {
  return expect.poll(read, { timeout: 120_000, interval: 300 });
}

/** The output of a shell line that root runs in a guest. */
export async function asRoot(guest, line) {
  return (await guest.exec(['sudo', 'sh', '-ec', line])).stdout.trim();
}

export async function theLeader(bed) {
  return (await bed.waitForLeader()).id;
}
