import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { asRoot, eventually, IDLE_PROFILE } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

const MARK = '/var/lib/idle/replica-1/mark';

/** What build-image.sh made for this stage. */
export function imageFile(...parts) {
  const folder = process.env.TEST_IMAGE_FOLDER;
  if (!folder) throw new Error('Run these tests with `npm run test:hosts`.');
  return join(folder, ...parts);
}

/** A workspace with one idle replica, and the steps that a user goes through on it, in order. */
export function rehearsal() {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-hosts-'));
  const workspace = join(folder, 'bed');
  const bed = Testbed.open({ workspace });
  const files = new Workspace(workspace);
  const tb = cliFor(workspace);
  const replica = (line) => asRoot(bed.guest(1), line);
  const bootId = () => replica('cat /proc/sys/kernel/random/boot_id');
  let firstBoot;
  afterAll(async () => {
    await bed.destroy();
    rmSync(folder, { recursive: true, force: true });
  });

  async function up(flags, env = {}) {
    const small = ['--replicas', 1, '--ssh-port', 'auto'];
    const profile = flags.includes('--profile') ? [] : ['--profile', IDLE_PROFILE];
    await tb.ok(['up', ...small, ...profile, ...flags], { env, stderr: ['pipe', 'inherit'] });
    firstBoot = await bootId();
  }

  async function isolate() {
    const greeting = 'timeout 10 bash -c "head -c 4 </dev/tcp/172.31.1.11/22" || echo none';
    expect(await asRoot(bed.control, greeting)).toBe('SSH-');
    await tb.ok(['control', '--', 'isolate', 1]);
    expect(await asRoot(bed.control, greeting)).toBe('none');
    await tb.ok(['control', '--', 'heal', 1]);
    await eventually(() => asRoot(bed.control, greeting)).toBe('SSH-');
  }

  async function powerCut() {
    await replica(`echo synced >${MARK}; sync ${MARK}`);
    await tb.ok(['fault', 'power-off', 1]);
    expect([...processesOf(files).guests.keys()]).toEqual([0]);
    await tb.ok(['fault', 'power-on', 1]);
    await bed.waitUntilHealthy();
    expect(await bootId()).not.toBe(firstBoot);
    expect(await replica(`cat ${MARK}`)).toBe('synced');
  }

  async function reset() {
    await replica(`touch ${MARK}`);
    expect(await tb.ok(['reset'])).toContain('method=snapshot');
    expect(await bootId()).toBe(firstBoot);
    expect(await replica(`ls ${MARK} 2>/dev/null || echo gone`)).toBe('gone');
  }

  async function stop() {
    expect(await tb(['stop'])).toMatchObject({
      exitCode: 0,
      stderr: expect.not.stringContaining('power cut'),
    });
    await eventually(() => processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
  }

  const serialPort = () => readFileSync(files.console(1), 'utf8');
  return { folder, files, bed, tb, replica, serialPort, up, isolate, powerCut, reset, stop };
}
