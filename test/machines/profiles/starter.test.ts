import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadService } from '../../../src/machines/profiles/load.js';
import { writeStarterProfile } from '../../../src/machines/profiles/starter.js';
import { scratchFolder } from '../../support/scratch.js';

it('writes a profile that loads with no file beside it, and names the shipped schema', async () => {
  const profile = join(scratchFolder(), 'new folder', 'service.yaml');
  await writeStarterProfile(profile);
  const { replicas } = await loadService({ profile, replicas: 2 });
  const follows = replicas.map(({ files }) => files[0].content.includes('replicaof 172.31.1.11'));
  expect(follows).toEqual([false, true]);
  const [, url] = /^# yaml-language-server: \$schema=(\S+)/.exec(readFileSync(profile, 'utf8'));
  expect(JSON.parse(readFileSync(new URL(url), 'utf8')).required).toContain('health');
});

it('never replaces a file', async () => {
  const profile = join(scratchFolder(), 'service.yaml');
  writeFileSync(profile, 'mine');
  await expect(writeStarterProfile(profile)).rejects.toThrow(`${profile} already exists.`);
  expect(readFileSync(profile, 'utf8')).toBe('mine');
});
