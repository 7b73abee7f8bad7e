import { readFileSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { hostArch } from '../../src/util/arch.js';
import { packageFile } from '../../src/util/locations.js';
import { findTool } from '../../src/util/tools.js';
import { qemuProgram } from '../../src/machines/qemu/version.js';
import { put } from '../support/bare-host.js';
import { asRoot, IDLE_PROFILE, ownBed } from '../support/beds.js';
import { scratchFolder } from '../support/scratch.js';

const UP = ['up', '--profile', IDLE_PROFILE, '--replicas', 1, '--ssh-port', 'auto'];
const SAVING = 'Saving the snapshot';

/** Puts a wrapper around the real QEMU on PATH, which sends it `signal` at a QMP `command`. */
function breakQemu(command, signal) {
  const bin = scratchFolder();
  const name = qemuProgram(hostArch());
  put(join(bin, 'real'), `${findTool(name)}\n`);
  put(join(bin, 'rule'), `${command} ${signal}\n`);
  put(join(bin, name), readFileSync(packageFile('test/support/broken-qemu.sh')), 0o755);
  vi.stubEnv('PATH', bin + delimiter + process.env.PATH);
  onTestFinished(() => void vi.unstubAllEnvs());
  return { repair: () => put(join(bin, 'rule'), '') };
}

test('a QEMU that aborts on every load costs no cluster, and is not asked to save for ever', async () => {
  const { repair } = breakQemu('migrate-incoming', 'ABRT');
  const { bed, files, tb } = ownBed();
  await tb.ok(UP);
  await bed.snapshot.save('early');
  await asRoot(bed.guest(1), 'echo kept >/run/mark');
  const before = processesOf(files);
  expect(await tb(['snapshot', 'restore', 'early'])).toMatchObject({
    exitCode: 68,
    stderr: expect.stringContaining('nothing was changed'),
  });
  expect(processesOf(files)).toEqual(before);
  expect(await asRoot(bed.guest(1), 'cat /run/mark')).toBe('kept');

  const first = await tb(['reset']);
  const second = await tb(['reset']);
  for (const { stdout, stderr } of [first, second]) {
    expect(stdout).toContain('method=boot');
    expect(stderr).toContain('cannot load what it saves');
  }
  expect(second.stderr).not.toContain(SAVING);
  expect(await bed.snapshot.list()).toMatchObject([{ name: 'early' }]);

  repair();
  rmSync(/delete (\S+)\.$/m.exec(second.stderr)[1]);
  expect([await bed.reset(), await bed.reset()]).toEqual(['boot', 'snapshot']);
});

test.each([
  ['dies', 'KILL', 'exited'],
  ['hangs', 'STOP', 'unresponsive'],
])('`up` fails if QEMU %s on `stop`, and the next start works', async (_, signal, word) => {
  breakQemu('stop', signal);
  const { files, tb } = ownBed();
  const { exitCode, stderr } = await tb(UP);
  expect([exitCode, stderr]).toEqual([66, expect.stringContaining(word)]);
  expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
  expect(await tb(['reset'])).toMatchObject({
    exitCode: 0,
    stderr: expect.not.stringContaining(SAVING),
  });
});
