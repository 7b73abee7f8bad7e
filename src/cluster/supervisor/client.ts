import type { Socket } from 'node:net';
import type { GuestCondition } from '../../machines/guests/probe.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { isDebugging, traced } from '../../util/debug.js';
import {
  aborted,
  hostError,
  TestbedError,
  throwIfAborted,
  timeoutError,
} from '../../util/errors.js';
import { tryConnect } from '../../util/sockets.js';
import {
  HEARTBEAT_MS,
  PROTOCOL_VERSION,
  type Method,
  type Params,
  type Reply,
  type Request,
  type Result,
} from './protocol.js';
import { Wire } from './wire.js';

export type ClientWire = Wire<Reply, Request>;

export interface CallOptions {
  signal?: AbortSignal;
  /** Start a supervisor even though no guest runs. */
  forBoot?: boolean;
  /** Called once the supervisor has taken the call, to attach the streams. */
  onAccepted?: (wire: ClientWire) => void;
}

const SILENCE_MS = 6 * HEARTBEAT_MS;

/** Calls the workspace's supervisor, starting one if the guests run and it does not. */
export async function callSupervisor<M extends Method>(
  workspace: Workspace,
  method: M,
  params: Params<M>,
  options: CallOptions = {},
): Promise<Result<M>> {
  const request = {
    version: PROTOCOL_VERSION,
    root: workspace.root,
    method,
    params,
    debug: isDebugging(),
  };
  for (let attempt = 1; ; attempt++) {
    throwIfAborted(options.signal);
    const reply = await traced('supervisor', method, async () =>
      exchange(await reach(workspace, options), request, options),
    );
    if (reply.type === 'result') return reply.result as Result<M>;
    if (reply.type === 'error') throw new TestbedError(reply.code, reply.message, reply.hint);
    if (reply.type === 'working' || attempt === 5) {
      const hint = `Run the command again: it starts a new supervisor. The old one's log is ${workspace.supervisorLog}.`;
      throw hostError(`The supervisor ended in the middle of \`${method}\`.`, hint);
    }
  }
}

async function reach(workspace: Workspace, options: CallOptions): Promise<Socket> {
  const sockets = SocketFolder.of(workspace);
  const socket = sockets?.isPrivate() ? await tryConnect(sockets.supervisor) : undefined;
  if (socket !== undefined) return socket;
  const { spawnSupervisor } = await import('./spawn.js');
  return spawnSupervisor(workspace, sockets, options);
}

/** Returns the last reply. `leaving` means that the call was not taken, and can be made again. */
function exchange(
  socket: Socket,
  request: Request,
  { signal, onAccepted }: CallOptions,
): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const wire: ClientWire = new Wire(socket);
    let last: Reply = { type: 'leaving' };
    const fail = (error: Error): void => {
      reject(error);
      socket.destroy();
    };
    const abort = (): void => fail(aborted(signal?.reason));
    let bytesRead = -1;
    const watchdog = setInterval(() => {
      // While we do not read, its heartbeats wait behind the output.
      if (socket.bytesRead === bytesRead && !socket.isPaused()) fail(hung());
      bytesRead = socket.bytesRead;
    }, SILENCE_MS / 2);
    const release = (): void => {
      clearInterval(watchdog);
      signal?.removeEventListener('abort', abort);
      resolve(last);
    };
    signal?.addEventListener('abort', abort);
    socket.on('close', release);
    wire.onMessage = (reply): void => {
      if (reply.type === 'debug') return void process.stderr.write(`${reply.line}\n`);
      if (reply.type === 'working' && last.type === 'leaving') onAccepted?.(wire);
      last = reply;
      if (reply.type === 'result' || reply.type === 'error') release();
    };
    wire.send(request);
    if (signal?.aborted) abort();
  });
}

function hung(): TestbedError {
  const hint =
    'End the process named testbed-supervisor, and run the command again. `stop` also ends it.';
  return timeoutError('The supervisor does not answer.', hint);
}

type ProbeOptions = CallOptions & Params<'probe'>;

/** What each guest is doing, or each of `guests`. */
export function probeGuests(
  workspace: Workspace,
  options: ProbeOptions,
): Promise<GuestCondition[]> {
  const { guests, depth, timeoutMs } = options;
  return callSupervisor(workspace, 'probe', { guests, depth, timeoutMs }, options);
}

export async function probeGuest(
  workspace: Workspace,
  id: number,
  options: ProbeOptions,
): Promise<GuestCondition> {
  const [found] = await probeGuests(workspace, { ...options, guests: [id] });
  return found ?? { id, phase: 'off', leader: false };
}
