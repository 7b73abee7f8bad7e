import { copyFileSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { ownBed, SLOW } from '../support/beds.js';

test(
  "the docs' vitest example passes in a project of its own, and leaves nothing running",
  SLOW,
  async () => {
    const { folder, bed } = ownBed('.testbed');
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(packageFile(), join(folder, 'node_modules', 'allocdb-qemu-testbed'));
    symlinkSync(packageFile('node_modules', 'vitest'), join(folder, 'node_modules', 'vitest'));
    copyFileSync(
      packageFile('docs', 'examples', 'partition.test.ts'),
      join(folder, 'partition.test.mts'),
    );
    const vitest = packageFile('node_modules', 'vitest', 'vitest.mjs');
    const { stdout } = await execa(process.execPath, [vitest, 'run', '--reporter', 'json'], {
      cwd: folder,
    });
    expect(JSON.parse(stdout)).toMatchObject({ numPassedTests: 1, numTotalTests: 1 });
    expect((await bed.status()).running).toBe(false);
  },
);
