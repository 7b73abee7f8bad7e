import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { signalProcess } from '../../src/util/processes.js';
import { findTool, runTool } from '../../src/util/tools.js';
import { bareHost, put, refusal } from '../support/bare-host.js';

test('only an executable file is a tool', () => {
  const { bin, standIn } = bareHost();
  standIn('tool');
  put(join(bin, 'folder', 'file'), '');
  put(join(bin, 'text'), '');
  expect(findTool('tool')).toBe(join(bin, 'tool'));
  expect(['folder', 'text', 'absent'].filter(findTool)).toEqual([]);
});

test('arguments, folder and environment reach the tool untouched', async () => {
  const { folder, standIn } = bareHost();
  const calls = standIn('tool', 'echo "$(pwd) $WORD"');
  const args = ['a b', '$HOME', '', '*'];
  expect(await runTool('tool', args, { cwd: folder, env: { WORD: 'x' } })).toBe(`${folder} x`);
  expect(calls()).toEqual([args]);
});

test('a failure gives the end of what the tool said, and a next step', async () => {
  const { standIn } = bareHost();
  standIn('wordy', 'seq 100 >&2; exit 1');
  standIn('full', 'echo "No space left on device" >&2; exit 1');
  await expect(runTool('wordy', [], { hint: 'Mend it.' })).rejects.toThrow(
    refusal('host', /^wordy failed:\n86\n[^]*\n100$/, 'Mend it.'),
  );
  await expect(runTool('full', [])).rejects.toThrow(refusal('host', 'No space', 'disk space'));
  await expect(runTool('absent', [])).rejects.toThrow(refusal('prerequisite', 'not installed'));
});

test('a missing folder is not taken for a missing tool', async () => {
  const { folder, standIn } = bareHost();
  standIn('tool');
  const cwd = join(folder, 'gone');
  await expect(runTool('tool', [], { cwd })).rejects.toThrow(refusal('host', cwd));
});

test('a tool that hangs is ended at its deadline', async () => {
  bareHost().standIn('tool', 'exec sleep 600');
  await expect(runTool('tool', [], { timeoutMs: 100 })).rejects.toThrow(
    refusal('timeout', '0.1 s'),
  );
});

test('an abort ends the wait even if a child of the tool keeps its output open', async () => {
  const { folder, standIn } = bareHost();
  standIn('tool', 'sleep 600 & echo $! > new; mv new child; wait');
  const controller = new AbortController();
  const running = runTool('tool', [], { cwd: folder, signal: controller.signal });
  await expect.poll(() => existsSync(join(folder, 'child')), { timeout: 30_000 }).toBe(true);
  const child = Number(readFileSync(join(folder, 'child'), 'utf8'));
  onTestFinished(() => signalProcess(child, 'SIGKILL'));
  controller.abort();
  await expect(running).rejects.toThrow(refusal('aborted', 'Interrupted'));
});
