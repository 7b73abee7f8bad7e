import { mkdtemp, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { readCachedAnswer, writeCachedAnswer } from '../../machines/qemu/answer-cache.js';
import type { GuestSpec } from '../../machines/qemu/arguments.js';
import { qemuIdentity } from '../../machines/qemu/version.js';
import { snapshotFiles, type Workspace } from '../../machines/workspace/paths.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { guestName } from '../../machines/workspace/topology.js';
import { sha256 } from '../../util/digests.js';
import { removeTree } from '../../util/files.js';
import { step, type Context } from '../../util/progress.js';
import { allEnded } from '../../util/wait.js';
import { notPrepared } from '../prepare/manifest.js';
import { memoryFiles } from '../snapshots/memory.js';
import { readSnapshot } from '../snapshots/store.js';

/** Each trial takes as much memory as a guest, beside those that run. */
const AT_ONCE = 2;

/**
 * Why QEMU cannot load a snapshot, if it cannot, found without touching the guests. A snapshot that
 * has loaded is not tried again until its files or QEMU change.
 */
export async function trialLoad(
  workspace: Workspace,
  name: string,
  specs: GuestSpec[],
  context: Context,
): Promise<string | undefined> {
  const folder = workspace.snapshot(name);
  const record = await readSnapshot(workspace, name);
  const saved = [...specs.map((spec) => withFullPaths(workspace, spec)).entries()].filter(
    ([id]) => record.memoryBytes[id] !== null,
  );
  const facts = saved.map(async ([id, { arch, firmware }]) => {
    const files = [
      memoryFiles(folder, record, id).stream,
      ...(firmware ? [firmware.code.path] : []),
    ];
    const times = await Promise.all(files.map(async (file) => (await stat(file)).ctimeMs));
    return [await qemuIdentity(arch), times];
  });
  const key = sha256(JSON.stringify(await Promise.all(facts)));
  if ((await readCachedAnswer(snapshotFiles.loaded(folder))) === key) return undefined;

  const sockets = SocketFolder.of(workspace);
  if (sockets === undefined) throw notPrepared(workspace);
  sockets.create();
  const { loadFailure } = await import('../../machines/guests/load-check.js');
  let failure: string | undefined;
  const tryEach = async (): Promise<void> => {
    for (let next = saved.shift(); next && failure === undefined; next = saved.shift()) {
      const [id, spec] = next;
      const scratch = await mkdtemp(join(sockets.path, 'trial-'));
      const { stream, ram } = memoryFiles(folder, record, id);
      const reason = await loadFailure(spec, {
        memory: stream,
        ram,
        vars: snapshotFiles.vars(folder, id),
        folder: scratch,
        signal: context.signal,
      }).finally(() => removeTree(scratch));
      if (reason) failure ??= `the memory of ${guestName(id)} does not load. ${reason}`;
    }
  };
  await step(context, `Checking that the snapshot ${name} loads`, () =>
    allEnded(Array.from({ length: AT_ONCE }, tryEach)),
  );
  if (failure === undefined) await writeCachedAnswer(snapshotFiles.loaded(folder), key);
  return failure;
}

/** A trial does not run in the workspace's folder, as a guest does. */
function withFullPaths({ root }: Workspace, spec: GuestSpec): GuestSpec {
  const { kernel, firmware } = spec;
  return {
    ...spec,
    kernel: kernel && { image: resolve(root, kernel.image), initrd: resolve(root, kernel.initrd) },
    firmware: firmware && {
      ...firmware,
      code: { ...firmware.code, path: resolve(root, firmware.code.path) },
    },
  };
}
