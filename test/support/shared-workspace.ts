import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';

/**
 * Global set-up: names the etcd workspace that the guest tests share. Its path is longer than a Unix
 * socket's may be, and has characters that mean something to QEMU, ssh and shells.
 */
export default function setup(project) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'testbed-shared-')));
  const workspace = join(folder, `a,b c'$%h=${'x'.repeat(120)}`);
  project.provide('workspace', workspace);
  return async () => {
    await Testbed.open({ workspace }).destroy();
    rmSync(folder, { recursive: true, force: true });
  };
}
