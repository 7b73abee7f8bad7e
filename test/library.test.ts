import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { packageFile } from '../src/host/locations.js';
import { writeStarterProfile } from '../src/index.js';
import { scratchFolder } from './support/scratch.js';

test('importing the library loads none of its dependencies', async () => {
  const { metafile } = await build({
    absWorkingDir: packageFile(),
    entryPoints: ['src/index.ts'],
    bundle: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
    metafile: true,
    write: false,
  });
  const loaded = new Set(['src/index.ts']);
  for (const file of loaded) {
    for (const { kind, path } of metafile.inputs[file]?.imports ?? []) {
      if (kind === 'import-statement') loaded.add(path);
    }
  }
  expect(loaded).toContain('src/checkers/linearizable.ts');
  expect([...loaded].filter((path) => !/^(src\/|node:|\.)/.test(path))).toEqual([]);
});

test('a function that loads when called gets its arguments, and passes its errors on', async () => {
  const path = join(scratchFolder(), 'profile.yaml');
  await writeStarterProfile(path);
  expect(existsSync(path)).toBe(true);
  await expect(writeStarterProfile(path)).rejects.toMatchObject({ code: 'input' });
});
