// Nearest to Ubuntu: a cloud image with netplan, systemd-resolved and ssh.socket, on a host whose apt
// does not trust Debian.
import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { findTool } from '../../src/util/tools.js';
import { listImages } from '../../src/index.js';
import { put } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';
import { CLI } from '../support/cli.js';
import { imageFile, rehearsal } from './rehearsal.js';

test('the lean image builds with no gpg, where apt trusts no key of Debian', async () => {
  expect(findTool('gpg')).toBeUndefined();
  const { folder, workspace } = ownBed();
  const release = put(join(folder, 'os-release'), 'ID=ubuntu\nID_LIKE=debian\n');
  const disguise = `mount --bind "$0" /etc/os-release; mount -t tmpfs none /etc/apt/trusted.gpg.d`;
  const prepare = [process.execPath, CLI, 'prepare', '--workspace', workspace];
  const flags = ['--profile', IDLE_PROFILE, '--ssh-port', 'auto'];
  vi.stubEnv('ALLOCDB_TESTBED_CACHE', join(folder, 'cache'));
  onTestFinished(() => void vi.unstubAllEnvs());
  await execa('unshare', [
    '-m',
    'sh',
    '-ec',
    `${disguise}; exec "$@"`,
    release,
    ...prepare,
    ...flags,
  ]);
  expect(await listImages()).toMatchObject([
    { description: expect.stringContaining('lean Debian bookworm'), usedBy: [workspace] },
  ]);
});

describe('guests', () => {
  const { bed, tb, replica, ...steps } = rehearsal();
  beforeAll(() => steps.up(['--base-image-path', imageFile('debian.img')]));

  test('are what this rehearsal claims, and no unit has failed', async () => {
    expect(await replica('systemctl is-active ssh.socket systemd-resolved')).toBe('active\nactive');
    expect(await replica('ls /run/systemd/network')).toContain('netplan-mgmt0.network');
    expect(await replica('systemctl --failed --no-legend')).toBe('');
  });

  test('have the name server that newer netplan waits for, and it fails a query at once', async () => {
    expect(await replica('resolvectl dns mgmt0')).toMatch(/: 172\.31\.0\.11$/);
    const answer = await replica('resolvectl query nowhere.example 2>&1 || :');
    expect(answer).toMatch(/refused|attempts/i);
  });

  test('connections that end early do not get their address shut out', async () => {
    const knock = 'head -c 4 </dev/tcp/172.31.0.11/22; echo';
    const answers = await asRoot(bed.control, `bash -c 'for i in {1..30}; do ${knock}; done'`);
    expect(answers.split('\n')).toEqual(Array(30).fill('SSH-'));
  });

  test('control -- isolate cuts the replica off', steps.isolate);
  test('a power cut keeps what was synced', steps.powerCut);

  test('a boot that a disk fault fails leaves the agent running, to heal it', async () => {
    await tb.ok(['fault', 'disk-error', 1]);
    await tb.ok(['fault', 'power-off', 1]);
    await tb.ok(['fault', 'power-on', 1]);
    expect(steps.serialPort()).toContain('testbed: boot failed: mounting the data disk');
    await bed.fault.heal();
    await bed.waitUntilHealthy();
    expect(await replica('cat /var/lib/idle/replica-1/mark')).toBe('synced');
  });

  test('reset returns to the first boot', steps.reset);
  test('stop is clean', steps.stop);
});
