import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { bareNode, command, compare, run, timed } from './timing.js';

/** The commands that need no running guest. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-bench-'));
  const model = await Testbed.prepare({ workspace: join(folder, 'model'), profile: 'etcd' });
  const { baseImage } = await model.info();
  const scratch = join(folder, 'scratch');
  const fresh = async (work) => {
    rmSync(scratch, { recursive: true, force: true });
    mkdirSync(scratch);
    return timed(work);
  };
  // What a workspace cannot do without: seven disks, six key pairs and four ISOs.
  const bareTools = async () => {
    await run(process.execPath, '-e', '0');
    for (const name of ['user', 'control'])
      await run('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', join(scratch, name));
    for (const id of [0, 1, 2, 3]) {
      const file = (name) => join(scratch, `${id}.${name}`);
      await run(
        'qemu-img',
        'create',
        '-f',
        'qcow2',
        '-b',
        baseImage,
        '-F',
        'qcow2',
        file('overlay'),
      );
      if (id > 0) await run('qemu-img', 'create', '-f', 'qcow2', file('data'), '4G');
      await run('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', file('key'));
      await run(
        'genisoimage',
        '-quiet',
        '-J',
        '-r',
        '-V',
        'cidata',
        '-o',
        file('iso'),
        new Workspace(model.workspace).seedFolder(id),
      );
    }
  };
  try {
    return [
      await compare(
        runs * 5,
        { name: '--help', against: 'node -e 0', target: { atMost: 2 } },
        () => timed(() => command('--help')),
        bareNode,
      ),
      await compare(
        runs * 2,
        { name: 'prepare, image cached', against: 'Node and the bare tools' },
        () => fresh(() => command('prepare', '--profile', 'etcd', '--workspace', scratch)),
        () => fresh(bareTools),
      ),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
