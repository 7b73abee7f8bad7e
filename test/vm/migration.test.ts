import { statSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hostArch } from '../../src/host/arch.js';
import { tryConnect } from '../../src/host/sockets.js';
import { waitFor } from '../../src/host/wait.js';
import { qemuArguments } from '../../src/qemu/arguments.js';
import { saveMemory } from '../../src/guests/qmp/migration.js';
import { Qmp } from '../../src/guests/qmp/client.js';
import { loadFailure } from '../../src/guests/trial.js';
import { isAtLeast, qemuProgram, qemuVersion } from '../../src/qemu/version.js';
import { scratchFolder } from '../support/scratch.js';

const spec = {
  ...{ name: 'guest', arch: hostArch(), accelerator: 'tcg', cpus: 1, memoryMiB: 64, links: [] },
  ...{ systemDisk: '', seed: '', blankDisks: true, console: 'console' },
  control: { pidFile: 'pid', qmp: 'qmp', agent: 'agent' },
};

test('as on a Mac, QEMU writes saved memory itself where it can, and warns of no argument', async () => {
  const cwd = scratchFolder();
  const qemu = execa(qemuProgram(spec.arch), qemuArguments(spec), { cwd, reject: false });
  onTestFinished(() => void qemu.kill('SIGKILL'));
  const wait = { timeoutMs: 60_000, onTimeout: () => new Error('no monitor') };
  const qmp = await Qmp.open(await waitFor(() => tryConnect(join(cwd, 'qmp')), wait), 'guest');
  const execute = vi.spyOn(qmp, 'execute');
  const save = (file) =>
    saveMemory(
      qmp,
      { file, socket: join(cwd, 's'), signal: new AbortController().signal },
      'darwin',
    );

  await expect(save(join(cwd, 'no-folder', 'memory'))).rejects.toThrow(/No such file/i);
  const memory = join(cwd, "it's, saved");
  await save(memory);
  const direct = isAtLeast(await qemuVersion(spec.arch), '8.2');
  expect(execute).toHaveBeenCalledWith('migrate', {
    uri: direct ? `file:${memory}` : `unix:${cwd}/s`,
  });
  expect(statSync(memory).mode & 0o077).toBe(0);
  const trial = () => ({ memory, vars: '', folder: scratchFolder() });
  expect(await loadFailure(spec, trial())).toBeUndefined();
  expect(await loadFailure({ ...spec, memoryMiB: 128 }, trial())).toMatch(/ram/i);
  qemu.kill('SIGKILL');
  expect((await qemu).stderr).not.toMatch(/deprecated/);
});
