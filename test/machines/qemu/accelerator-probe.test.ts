import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { isAlive } from '../../../src/util/processes.js';
import { probeFailure } from '../../../src/machines/qemu/accelerator-probe.js';
import { bareHost, refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

test.each([
  ['prints both bytes', 'printf A; printf Z; exec sleep 600', {}, undefined],
  ['stays silent', 'exec sleep 600', { startMs: 50 }, 'printed nothing'],
  ['crawls', 'printf A; exec sleep 600', { finishMs: 50 }, 'too slowly'],
  ['resets halfway', 'printf A', {}, 'QEMU ended'],
])('a guest that %s', async (_, script, options, failure) => {
  bareHost().standIn('qemu-system-x86_64', script);
  expect(await probeFailure('x86_64', 'kvm', { finishMs: 50_000, ...options })).toEqual(
    failure && expect.stringContaining(failure),
  );
});

test('an abort is no verdict, and leaves no process or file', async () => {
  const notes = scratchFolder();
  const temporary = scratchFolder();
  const script = 'cd "$NOTES"; echo $$ > new; mv new pid; exec sleep 600';
  bareHost().standIn('qemu-system-x86_64', script);
  vi.stubEnv('NOTES', notes).stubEnv('TMPDIR', temporary);
  const controller = new AbortController();
  const probing = probeFailure('x86_64', 'kvm', { signal: controller.signal, startMs: 50_000 });
  await expect.poll(() => existsSync(join(notes, 'pid')), { timeout: 30_000 }).toBe(true);
  controller.abort();
  await expect(probing).rejects.toThrow(refusal('aborted', 'Interrupted'));
  expect(isAlive(Number(readFileSync(join(notes, 'pid'), 'utf8')))).toBe(false);
  expect(readdirSync(temporary)).toEqual([]);
});
