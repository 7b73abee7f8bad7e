import { expect, test } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { callSupervisor } from '../../src/cluster/supervisor/client.js';
import { IDLE_PROFILE, ownBed } from '../support/beds.js';
import { cliFor } from '../support/cli.js';
import { buildRelease, FIRST_RELEASE, SECOND_RELEASE } from '../support/releases.js';

test.for([FIRST_RELEASE, SECOND_RELEASE])(
  'guests that run through an upgrade from %s get the current scripts from `start`',
  async (commit, { skip }) => {
    const cli = await buildRelease(commit, skip);
    const { workspace, files, tb } = ownBed();
    const flags = ['--replicas', 1, '--ssh-port', 'auto', '--no-snapshot'];
    await cliFor(workspace, cli).ok(['up', '--profile', IDLE_PROFILE, ...flags]);
    const { guests } = processesOf(files);
    expect(await tb.ok(['status'])).toContain('service=healthy');
    await tb.ok(['start']);
    expect(processesOf(files).guests).toEqual(guests);
    expect(await callSupervisor(files, 'call', { guest: 1, words: ['diagnose'] })).toContain(
      'Its health command',
    );
    for (const args of [['logs', 1], ['fault', 'crash', 1], ['fault', 'heal'], ['stop']])
      await tb.ok(args);
  },
);
