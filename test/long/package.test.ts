import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packageFile } from '../../src/util/locations.js';
import { put } from '../support/bare-host.js';
import { ownBed } from '../support/beds.js';

const sources = {
  'npm pack': async (folder) => {
    const { stdout } = await execa(
      'npm',
      ['pack', '--silent', '--ignore-scripts', '--pack-destination', folder],
      { cwd: packageFile() },
    );
    return join(folder, stdout.split('\n').at(-1));
  },
  'a git URL': () => `git+${pathToFileURL(packageFile()).href.replace(/\/$/, '')}`,
};

test.each(Object.keys(sources))(
  'installed from %s, the command brings etcd up and the library has its types',
  async (source) => {
    const { folder } = ownBed('.testbed');
    const run = execa({ cwd: folder, preferLocal: true, localDir: folder });
    put(join(folder, 'package.json'), '{ "type": "module" }');
    await run('npm', [
      'install',
      await sources[source](folder),
      'typescript@5.9',
      '@types/node@20',
    ]);
    put(
      join(folder, 'use.ts'),
      `import { Testbed, type ExecResult } from 'allocdb-qemu-testbed';
    const bed = Testbed.open();
    const result: ExecResult = await bed.control.exec(['etcdctl', 'put', 'k', 'v']);
    // @ts-expect-error A delay needs its duration.
    void (() => bed.fault.delay(1));
    console.log(result.stdout);`,
    );
    await run('tsc', ['--strict', '--module', 'nodenext', '--target', 'es2022', 'use.ts']);
    expect(
      (await run('allocdb-qemu-testbed', ['up', '--profile', 'etcd', '--ssh-port', 'auto'])).stdout,
    ).toContain('qemu testbed started');
    expect((await run('node', ['use.js'])).stdout).toBe('OK\n');
    await run('allocdb-qemu-testbed', ['stop']);
  },
);
