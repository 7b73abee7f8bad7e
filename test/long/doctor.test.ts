import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

test('doctor --boot boots, prints what a bug report needs, and leaves nothing behind', async () => {
  const TMPDIR = scratchFolder();
  const { exitCode, stdout } = await cli(['doctor', '--boot'], { env: { TMPDIR } });
  expect(stdout).toMatch(/system: .*Node\.js[^]*qemu: \d[^]*arguments: .* -cpu [^]*Booting/);
  expect(stdout).toMatch(/^ok +boot: Linux .* snapshot was restored$/m);
  expect([exitCode, readdirSync(TMPDIR)]).toEqual([0, []]);
});
