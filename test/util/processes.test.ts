import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startTimeOf, isAlive, listProcesses, signalProcess } from '../../src/util/processes.js';
import { scratchFolder } from '../support/scratch.js';

async function started(program, script, ...args) {
  const child = spawn(program, ['-c', script, ...args]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const [output] = await once(child.stdout, 'data');
  return { child, output: String(output) };
}

test('a process is seen from its start to its end, whatever its name', async () => {
  const program = join(scratchFolder(), 'a) Z (b');
  symlinkSync('/bin/sh', program);
  const { child } = await started(program, 'echo; read x', 'a,b c');
  const { pid } = child;
  expect(isAlive(pid)).toBe(true);
  expect(startTimeOf(pid)).toMatch(/^\w{2,}$/);
  expect(listProcesses()).toContainEqual({ pid, command: `${program} -c echo; read x a,b c` });
  signalProcess(pid, 'SIGKILL');
  await once(child, 'exit');
  expect([isAlive(pid), startTimeOf(pid)]).toEqual([false, undefined]);
  expect(listProcesses().map((entry) => entry.pid)).not.toContain(pid);
});

test('signalling a process that has ended is no error', async () => {
  const child = spawn('true');
  await once(child, 'exit');
  expect(() => signalProcess(child.pid, 'SIGCONT')).not.toThrow();
});

test.runIf(process.platform === 'linux')('a zombie has ended', async () => {
  // The child ends when the test says so, by which time its parent is a `sleep`, which reaps none.
  const { child, output } = await started('sh', 'exec 3<&0; read x <&3 & echo $!; exec sleep 60');
  const command = () => listProcesses().find(({ pid }) => pid === child.pid).command;
  await expect.poll(command, { timeout: 30_000 }).toBe('sleep 60');
  child.stdin.end();
  await expect.poll(() => isAlive(Number(output)), { timeout: 30_000 }).toBe(false);
  expect(process.kill(Number(output), 0)).toBe(true);
});
