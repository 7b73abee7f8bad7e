import { createWriteStream } from 'node:fs';
import { mkdir, mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { finished, pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { create, extract } from 'tar';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestName, replicaIds } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { throwIfAborted } from '../../util/errors.js';
import { removeTree } from '../../util/files.js';
import { allEnded } from '../../util/wait.js';
import { readInfo } from '../prepare/info.js';
import { writeOutput } from './destination.js';
import { guestVerb } from './exec.js';

/** Even a replica that cannot be reached has these. */
const ALWAYS = ['journal.log', 'cluster-faults.txt', 'cluster-timeline.log'];

/**
 * The archive of the control script's `collect-logs`, put together on the host. The control
 * guest then needs no SSH handshake for each replica, and does not have to compress.
 */
export async function saveBundle(
  workspace: Workspace,
  output: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { replicas } = await readInfo(workspace);
  const scratch = await mkdtemp(join(tmpdir(), 'testbed-bundle-'));
  const name = new Date().toISOString().replace(/[-:]/g, '');
  const fetchFrom = async (id: number): Promise<void> => {
    const cwd = join(scratch, name, guestName(id));
    const file = join(scratch, `${id}.tar`);
    await mkdir(cwd, { recursive: true });
    await allEnded(ALWAYS.map((each) => writeFile(join(cwd, each), '')));
    const stdout = createWriteStream(file);
    try {
      await guestVerb(workspace, id, ['bundle'], { stdout, signal }).finally(() =>
        finished(stdout.end()),
      );
      await extract({ file, cwd, strict: true, preserveOwner: false });
    } catch (error) {
      throwIfAborted(signal);
      ignored(`collecting the logs of ${guestName(id)}`)(error);
      await writeFile(join(cwd, 'status.txt'), 'status=unavailable\n');
    }
  };
  try {
    await allEnded(replicaIds(replicas).map(fetchFrom));
    await writeOutput(output, (file) =>
      pipeline(create({ cwd: scratch, portable: true }, [name]), createGzip(), file, {
        end: false,
      }),
    );
  } finally {
    await removeTree(scratch);
  }
}
