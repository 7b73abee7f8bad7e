import { basename, join } from 'node:path';
import { copyIfPresent, removeFiles } from '../../util/files.js';
import type { Workspace } from './paths.js';

// The host's copy of a service's log follows the guest's disks: a snapshot holds it, and a restore
// or a reset takes it back. So after a reset it shows the first boot, and nothing of earlier runs.

/** The older part, which only a rotated log has, and the part that QEMU appends to. */
export function serviceLogParts(workspace: Workspace, id: number): [string, string] {
  return [`${workspace.serviceLog(id)}.1`, workspace.serviceLog(id)];
}

/** The guest must be paused or off. */
export async function saveServiceLog(
  workspace: Workspace,
  id: number,
  snapshotFolder: string,
): Promise<void> {
  for (const path of serviceLogParts(workspace, id))
    await copyIfPresent(path, join(snapshotFolder, basename(path)));
}

/** The guest must be off. A snapshot that holds no log leaves none. */
export async function restoreServiceLog(
  workspace: Workspace,
  id: number,
  snapshotFolder: string,
): Promise<void> {
  await removeServiceLog(workspace, id);
  for (const path of serviceLogParts(workspace, id))
    await copyIfPresent(join(snapshotFolder, basename(path)), path);
}

export function removeServiceLog(workspace: Workspace, id: number): Promise<void> {
  return removeFiles(serviceLogParts(workspace, id));
}

// Named processes share their guest's log. templates/guest/lib/processes.sh marks each line.
const MARK = /^\[([a-z][a-z0-9_-]*)\]:/;

/** The process that wrote a line of a log, if it is marked, and what it wrote. */
export function splitLogLine(line: string): { process?: string; text: string } {
  const [mark = '', process] = MARK.exec(line) ?? [];
  return { process, text: line.slice(mark.length) };
}

/** templates/guest/lib/sdk.sh puts this before each line of the service's own assertions. */
export const SDK_MARK = '--- testbed: sdk:';
/** The start of the line that templates/guest/lib/log.sh writes at each boot. */
export const BOOT_MARK = '--- testbed: boot';
/** The start of the line that templates/guest/lib/operations.sh writes before a new member starts. */
export const ADDED_MARK = '--- testbed: the replica has been added';

/** The text before a line of the service's assertions, which may interrupt one of its log. */
export function beforeSdkMark(line: string): string {
  const index = line.indexOf(SDK_MARK);
  return index === -1 ? line : line.slice(0, index);
}

/** Makes a filter that keeps what one process wrote, and the marks of boots, chunk by chunk. */
export function processLogFilter(name: string): (chunk: Uint8Array) => Buffer {
  let partial = '';
  const keep = (line: string): string => {
    const { process, text } = splitLogLine(line);
    return process === name || line.startsWith(BOOT_MARK) ? `${text}\n` : '';
  };
  return (chunk) => {
    // Latin-1 converts any bytes to text and back without loss.
    const lines = Buffer.from(chunk).toString('latin1').split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    return Buffer.from(lines.map(keep).join(''), 'latin1');
  };
}
