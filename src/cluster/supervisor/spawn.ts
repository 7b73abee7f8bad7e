import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { findProcesses } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import type { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { ignored } from '../../util/debug.js';
import { hostError, stateError, TestbedError } from '../../util/errors.js';
import { packageFile } from '../../util/locations.js';
import { tryConnect } from '../../util/sockets.js';
import { indent, tailOf } from '../../util/tail.js';
import { waitFor } from '../../util/wait.js';

/** Starts a supervisor and connects to it. Of two that start at once, one exits and the other serves both. */
export async function spawnSupervisor(
  workspace: Workspace,
  sockets: SocketFolder | undefined,
  { signal, forBoot }: { signal?: AbortSignal; forBoot?: boolean },
): Promise<Socket> {
  if (sockets === undefined || (!forBoot && findProcesses(sockets).guests.size === 0))
    throw notRunning(workspace);
  sockets.create();
  let child = launch(workspace);
  const failure = async (): Promise<Error> => {
    const log = indent(await tailOf(workspace.supervisorLog, 10));
    return hostError(
      `The supervisor did not start:\n${log}`,
      'Run `allocdb-qemu-testbed stop`, then `start`.',
    );
  };
  const connected = async (): Promise<Socket | undefined> => {
    const socket = await tryConnect(sockets.supervisor);
    if (socket !== undefined || (child.exitCode === null && child.signalCode === null))
      return socket;
    if (child.exitCode !== 0) throw await failure();
    child = launch(workspace);
    return undefined;
  };
  return waitFor(connected, { timeoutMs: 60_000, intervalMs: 10, onTimeout: failure, signal });
}

export function notRunning(workspace: Workspace): TestbedError {
  const message = `The testbed in ${workspace.root} is not running.`;
  return stateError(message, 'Run `allocdb-qemu-testbed up`, or name another with --workspace.');
}

function launch(workspace: Workspace): ChildProcess {
  const log = openSync(workspace.supervisorLog, 'a', 0o600);
  // A small young generation keeps its memory flat under a stream of short-lived buffers.
  const args = [
    '--max-semi-space-size=4',
    packageFile('dist', 'bundle', 'supervisor.js'),
    workspace.root,
  ];
  // The caller's own flags, such as an inspector's port or a test runner's loader, are not for it.
  const env = { ...process.env, NODE_OPTIONS: undefined };
  const child = spawn(process.execPath, args, {
    cwd: '/',
    env,
    detached: true,
    stdio: ['ignore', log, log],
  });
  closeSync(log);
  child.on('error', ignored('starting the supervisor')).unref();
  return child;
}
