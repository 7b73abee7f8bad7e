import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sharedBed } from '../support/beds.js';
import { scratchFolder } from '../support/scratch.js';

const { bed, tb } = sharedBed();

test("a hunt finds etcd's stale reads, and stops there", async () => {
  const output = join(scratchFolder(), 'hunt');
  const workload = ['--workload', 'register', '--option', 'reads=serializable', '--no-vary'];
  const flags = ['--faults', 'partition', '--seeds', '1-12', '--no-shrink', '--output', output];
  const { exitCode, stdout } = await tb(['hunt', ...workload, ...flags]);
  expect(stdout).toMatch(/^verdict=invalid\n[^]*^found=[\w-]+:1\n[^]*^replay=.* --schedule /m);
  expect(exitCode).toBe(1);
  expect(readFileSync(/^schedule=(.*)$/m.exec(stdout)[1], 'utf8')).toContain('kind: partition');
  expect(readFileSync(join(output, 'junit.xml'), 'utf8')).toContain('failures="2"');
  expect(await bed.fault.list()).toEqual([]);
});
