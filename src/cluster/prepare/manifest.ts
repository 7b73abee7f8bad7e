import { join } from 'node:path';
import type { BaseImage } from '../../machines/images/base-image.js';
import type { Service } from '../../machines/profiles/service.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { stateError, TestbedError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { JsonFile } from '../../util/json-file.js';
import { withLock } from '../../util/lock.js';
import type { Context } from '../../util/progress.js';
import { binariesOf, binarySettingsOf } from './binaries.js';
import type { Settings } from './settings.js';

/** What `prepare` decided. Every other command works from this, and never reads the profile. */
export interface Manifest {
  /** Where the workspace was then. */
  root: string;
  settings: Settings;
  /** The port itself, where the setting is `auto`. */
  sshPort: number;
  service: Service;
  serviceDigest: string;
  /** Of the guest scripts in the seeds. The first release did not record it. */
  scriptsDigest?: string;
  /** What the system disks are layered on, then what that is layered on. */
  images: [BaseImage, ...BaseImage[]];
  /** False until the disks and seeds agree with the rest. */
  complete: boolean;
}

const LOCK_WAIT_MS = 10 * 60_000;
const NEED_NO_SPACE = ['stop', 'destroy', 'snapshot delete'];

export function manifestFile(workspace: Workspace): JsonFile<Manifest> {
  const hint =
    'Delete that file, and run `allocdb-qemu-testbed prepare` with the flags that you first gave it.';
  return new JsonFile(workspace.manifest, 1, hint);
}

export async function readManifest(workspace: Workspace): Promise<Manifest> {
  const manifest = await manifestFile(workspace).read();
  if (manifest !== undefined) return manifest;
  throw notPrepared(workspace);
}

export function notPrepared(workspace: Workspace): TestbedError {
  const hint = 'Run `allocdb-qemu-testbed prepare` or `up`, or name another with --workspace.';
  return stateError(`No testbed has been prepared in ${workspace.root}.`, hint);
}

/** Whether there is anything of a testbed here, be it ours or one that AllocDB's own tool made. */
export async function isWorkspace(workspace: Workspace): Promise<boolean> {
  return (await exists(workspace.id)) || exists(workspace.layout);
}

/** Runs a command that changes the workspace, once no other does. */
export async function changing<T>(
  workspace: Workspace,
  purpose: string,
  context: Context,
  work: () => Promise<T>,
): Promise<T> {
  if (!(await isWorkspace(workspace))) throw notPrepared(workspace);
  const lock = { folder: workspace.lock, subject: `the workspace ${workspace.root}`, purpose };
  const evenIfFull = NEED_NO_SPACE.includes(purpose);
  return withLock({ ...lock, waitMs: LOCK_WAIT_MS, evenIfFull }, context, work);
}

/** The settings of the last `prepare`, with paths inside the workspace following it if it has moved. */
export function earlierSettings(workspace: Workspace, { settings, root }: Manifest): Settings {
  const follow = (path: string): string =>
    path.startsWith(`${root}/`) ? join(workspace.root, path.slice(root.length)) : path;
  const { profile, baseImagePath } = settings;
  return {
    ...settings,
    profile: follow(profile),
    ...binarySettingsOf(binariesOf(settings), follow),
    upgradeTo: binarySettingsOf(settings.upgradeTo ?? {}, follow).binaries,
    baseImagePath: baseImagePath && follow(baseImagePath),
  };
}
