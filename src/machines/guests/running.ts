import { readFileSync } from 'node:fs';
import { findProcesses, type WorkspaceProcesses } from './processes.js';
import { listProcesses } from '../../util/processes.js';
import type { Workspace } from '../workspace/paths.js';
import { SocketFolder } from '../workspace/socket-folder.js';
import { guestIds } from '../workspace/topology.js';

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
