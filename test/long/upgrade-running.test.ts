import { execa } from 'execa';
import { expect, test } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { callSupervisor } from '../../src/cluster/supervisor/client.js';
import { IDLE_PROFILE, ownBed } from '../support/beds.js';
import { buildFirstRelease } from '../support/first-release.js';

test('guests that run through an upgrade get the current scripts from `start`', async ({
  skip,
}) => {
  const cli = await buildFirstRelease(skip);
  const { workspace, files, tb } = ownBed();
  const flags = [
    '--profile',
    IDLE_PROFILE,
    '--replicas',
    '1',
    '--ssh-port',
    'auto',
    '--no-snapshot',
  ];
  await execa(process.execPath, [cli, 'up', '--workspace', workspace, ...flags]);
  const { guests } = processesOf(files);
  expect(await tb.ok(['status'])).toContain('service=healthy');
  await tb.ok(['start']);
  expect(processesOf(files).guests).toEqual(guests);
  expect(await callSupervisor(files, 'call', { guest: 1, words: ['diagnose'] })).toContain(
    'Its health command',
  );
  for (const args of [['logs', 1], ['fault', 'crash', 1], ['fault', 'heal'], ['stop']])
    await tb.ok(args);
});
