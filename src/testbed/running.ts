import { findProcesses, type WorkspaceProcesses } from '../guests/processes.js';
import type { Workspace } from '../workspace/paths.js';
import { SocketFolder } from '../workspace/socket-folder.js';

export function processesOf(workspace: Workspace): WorkspaceProcesses {
  return findProcesses(SocketFolder.of(workspace));
}

export function isRunning(workspace: Workspace): boolean {
  return processesOf(workspace).guests.size > 0;
}
