import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hostArch } from '../../src/util/arch.js';
import { hashFile } from '../../src/util/digests.js';
import { tryConnect } from '../../src/util/sockets.js';
import { findTool } from '../../src/util/tools.js';
import { waitFor } from '../../src/util/wait.js';
import { qemuArguments } from '../../src/machines/qemu/arguments.js';
import { incomingArguments } from '../../src/machines/qemu/ram.js';
import { loadMemory, saveMemory } from '../../src/machines/guests/qmp/migration.js';
import { Qmp } from '../../src/machines/guests/qmp/client.js';
import { loadFailure } from '../../src/machines/guests/load-check.js';
import { isAtLeast, qemuProgram, qemuVersion } from '../../src/machines/qemu/version.js';
import { scratchFolder } from '../support/scratch.js';

const spec = {
  name: 'guest',
  arch: hostArch(),
  accelerator: 'tcg',
  cpus: 1,
  memoryMiB: 64,
  links: [],
  systemDisk: '',
  seed: '',
  blankDisks: true,
  console: 'console',
  control: { pidFile: 'pid', qmp: 'qmp', agent: 'agent' },
};

async function launch(more = [], arch = spec.arch) {
  const cwd = scratchFolder();
  const args = [...qemuArguments({ ...spec, arch }), ...more];
  const qemu = execa(qemuProgram(arch), args, { cwd, reject: false });
  onTestFinished(() => void qemu.kill('SIGKILL'));
  const wait = { timeoutMs: 60_000, onTimeout: () => new Error('no monitor') };
  const qmp = await Qmp.open(await waitFor(() => tryConnect(join(cwd, 'qmp')), wait), 'guest');
  return { cwd, qemu, qmp };
}

test('as on a Mac, QEMU writes saved memory itself where it can, and warns of no argument', async () => {
  const { cwd, qemu, qmp } = await launch();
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

test.for([
  ['x86_64', 2 ** 24],
  ['aarch64', 2 ** 30 + 2 ** 24],
])(
  '%s: memory comes back from a mapped file, which stays as it is',
  async ([arch, at], { skip }) => {
    skip(process.platform !== 'linux', 'memory is mapped only on Linux');
    skip(findTool(qemuProgram(arch)) === undefined, `${qemuProgram(arch)} is not installed`);
    const folder = scratchFolder();
    const bytes = 2 ** 22;
    const path = join(folder, "it's, ram");
    const holding = (content, name) => {
      writeFileSync(join(folder, name), content);
      return launch(['-device', `loader,file=${join(folder, name)},addr=${at},force-raw=on`], arch);
    };
    const save = async ({ cwd, qmp }, ram) => {
      const file = join(cwd, 'state');
      const socket = join(cwd, 's');
      const block = await saveMemory(qmp, {
        file,
        socket,
        ram,
        signal: new AbortController().signal,
      });
      return { file, ram: block && { ...block, path }, size: statSync(file).size };
    };
    const load = async ({ file, ram }, expected) => {
      const guest = await launch(incomingArguments(ram), arch);
      await loadMemory(guest.qmp, file);
      const filename = join(guest.cwd, 'dump');
      await guest.qmp.execute('pmemsave', { val: at, size: bytes, filename });
      expect(readFileSync(filename).equals(expected)).toBe(true);
      return guest;
    };

    const first = randomBytes(bytes).fill(0, 40_000, 90_000);
    const whole = await save(await holding(first, 'first'), { path, existing: false });
    expect([whole.ram.bytes, whole.size < bytes / 2]).toEqual([64 * 2 ** 20, true]);
    const digest = await hashFile(path);
    await load(whole, first);

    // Pages that were data and are zeros, the other way round, and one that differs in a byte.
    const second = Buffer.from(first).fill(0, 200_000, 300_000).fill(7, 50_000, 60_000);
    second[bytes - 1] ^= 1;
    const changes = await save(await holding(second, 'second'), { path, existing: true });
    expect(changes.size).toBeLessThan(whole.size + 100_000);
    const mapped = await load(changes, second);
    // A named snapshot of a mapped guest loads into one that is not.
    await mapped.qmp.execute('cont').then(() => mapped.qmp.execute('stop'));
    await load(await save(mapped), second);
    expect(await hashFile(path)).toBe(digest);
  },
);
