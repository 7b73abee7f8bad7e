import { rmdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { copiesOf, FOLDERS, type Workspace } from '../../machines/workspace/paths.js';
import { serviceLogParts } from '../../machines/workspace/service-log.js';
import { guestIds, MAX_REPLICAS } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { namesIn, removeFiles, removeTree, sweepPartials } from '../../util/files.js';
import { removeUnheldLock } from '../../util/lock.js';
import type { Context } from '../../util/progress.js';
import { changing, isWorkspace } from '../prepare/manifest.js';
import { removeSnapshot, snapshotNames } from '../snapshots/store.js';
import { killAll } from './stop.js';

/** Removes each file that we made by its name, and then the folders that this leaves empty. Returns what stays. */
export async function destroy(workspace: Workspace, context: Context): Promise<string[]> {
  if (!(await isWorkspace(workspace))) return [];
  const ids = guestIds(MAX_REPLICAS);
  const folders = FOLDERS.map((name) => workspace.folder(name));
  await changing(workspace, 'destroy', context, async () => {
    await killAll(workspace);
    for (const copy of await copiesOf(workspace)) await destroy(copy, context);
    await removeIfEmpty(workspace.copies);
    await removeRunLocks(workspace);
    for (const name of await snapshotNames(workspace)) await removeSnapshot(workspace, name);
    // The disks go before what describes them, so that a later `prepare` never adopts one unknown.
    await removeFiles(ids.flatMap((id) => workspace.disks(id)));
    await removeFiles([workspace.layout, workspace.manifest]);
    for (const folder of [workspace.qemu, ...folders]) await sweepPartials(folder);
    await sweepPartials(workspace.root, basename(workspace.layout));
    await removeFiles([
      ...sharedFiles(workspace),
      ...ids.flatMap((id) => guestFiles(workspace, id)),
    ]);
    const payloads = ids.map((id) => join(workspace.seedFolder(id), 'payload'));
    for (const folder of [...payloads, workspace.throwaway.root, workspace.imageLinks])
      await removeTree(folder);
    for (const folder of [...ids.map((id) => workspace.seedFolder(id)), ...folders])
      await removeIfEmpty(folder);
  });
  await removeIfEmpty(workspace.lock);
  await removeFiles([workspace.id]);
  await removeIfEmpty(workspace.qemu);
  await removeIfEmpty(workspace.root);
  return (await namesIn(workspace.root)).map((name) => join(workspace.root, name));
}

/** The lock of runs, and that of each hunt's folder, unless a live process holds it. */
async function removeRunLocks({ runs, runLock }: Workspace): Promise<void> {
  const inside = (await namesIn(runs)).map((name) => join(runs, name, basename(runLock)));
  for (const folder of [runLock, ...inside]) await removeUnheldLock(folder);
  await removeIfEmpty(runs);
}

function sharedFiles(workspace: Workspace): string[] {
  const { gitignore, freshMark, rewindMark, noSnapshotMark, launchPlan, faults } = workspace;
  const { supervisorLog, timeline, knownHosts, sshConfig } = workspace;
  const marks = [gitignore, freshMark, rewindMark, noSnapshotMark];
  const records = [launchPlan, faults, supervisorLog, timeline, knownHosts, sshConfig];
  return [
    ...marks,
    ...records,
    workspace.imageClaim(0),
    workspace.imageClaim(1),
    workspace.clusterClaim,
    workspace.firmwareCode,
    ...[workspace.userKey, workspace.controlKey].flatMap(keyPair),
  ];
}

function guestFiles(workspace: Workspace, id: number): string[] {
  return [
    ...['meta-data', 'network-config', 'user-data'].map((name) =>
      join(workspace.seedFolder(id), name),
    ),
    workspace.seedIso(id),
    workspace.seedDigest(id),
    workspace.firmwareVars(id),
    workspace.console(id),
    ...serviceLogParts(workspace, id),
    workspace.qemuLog(id),
    ...keyPair(workspace.hostKey(id)),
  ];
}

function keyPair(path: string): string[] {
  return [path, `${path}.pub`];
}

/** The working directory stays too: a shell that is left in a removed folder is a nuisance. */
async function removeIfEmpty(folder: string): Promise<void> {
  if (folder !== process.cwd()) await rmdir(folder).catch(ignored(`removing ${folder}`));
}
