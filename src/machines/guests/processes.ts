import { readFileSync } from 'node:fs';
import { timeoutError } from '../../util/errors.js';
import { isAlive, listProcesses, signalProcess } from '../../util/processes.js';
import { waitFor } from '../../util/wait.js';
import type { Workspace } from '../workspace/paths.js';
import { SocketFolder } from '../workspace/socket-folder.js';
import { guestIds, MAX_REPLICAS } from '../workspace/topology.js';

export interface WorkspaceProcesses {
  /** The pid of each running QEMU, by guest id. */
  guests: Map<number, number>;
  supervisors: number[];
}

/** What the supervisor calls itself in the process table. */
export function supervisorTitle(sockets: SocketFolder): string {
  return `testbed-supervisor ${sockets.path}`;
}

/**
 * Finds a workspace's processes by the socket folder on their command lines. A pid file would not
 * do: it can be missing, stale, or name a pid that has been reused.
 */
export function findProcesses(sockets: SocketFolder | undefined): WorkspaceProcesses {
  const found: WorkspaceProcesses = { guests: new Map(), supervisors: [] };
  if (sockets === undefined) return found;
  for (const { pid, command } of listProcesses()) {
    if (!command.includes(sockets.path)) continue;
    if (command.startsWith(supervisorTitle(sockets))) found.supervisors.push(pid);
    const id = guestIds(MAX_REPLICAS).find((id) =>
      command.includes(` -chardev socket,id=qmp,path=${sockets.guest(id, 'qmp')},`),
    );
    if (id !== undefined) found.guests.set(id, pid);
  }
  return found;
}

/** SIGKILL, and then waits until the process has closed its files. */
export async function killProcess(pid: number, name: string): Promise<void> {
  signalProcess(pid, 'SIGKILL');
  const onTimeout = (): Error =>
    timeoutError(
      `${name} (pid ${pid}) is still there 60 s after SIGKILL.`,
      "Check the host's disks: only a process that is stuck in I/O outlives that signal.",
    );
  await waitFor(() => !isAlive(pid), { timeoutMs: 60_000, intervalMs: 5, onTimeout });
}

export function processesOf(workspace: Workspace): WorkspaceProcesses {
  const found = findProcesses(SocketFolder.of(workspace));
  // AllocDB's own tool may have launched its four guests here. Those name their overlays in full.
  for (const id of found.guests.size === 0 ? guestIds(3) : []) {
    const pid = pidIn(workspace.pidFile(id));
    const { command = '' } = (pid && listProcesses().find((each) => each.pid === pid)) || {};
    if (/^\S*qemu-system/.test(command) && command.includes(workspace.overlay(id)))
      found.guests.set(id, pid);
  }
  return found;
}

export function isRunning(workspace: Workspace): boolean {
  return processesOf(workspace).guests.size > 0;
}

function pidIn(path: string): number {
  try {
    return Number(readFileSync(path, 'utf8'));
  } catch {
    return 0;
  }
}
