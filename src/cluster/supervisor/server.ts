import { createServer, type Server } from 'node:net';
import type { Workspace } from '../../machines/workspace/paths.js';
import { onDebugLine } from '../../util/debug.js';
import { explain, hostError, messageOf, TestbedError } from '../../util/errors.js';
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

interface Connection {
  wire: Wire<Request, Reply>;
  /** Aborts when the caller goes away. */
  signal: AbortSignal;
}

export type Handlers = {
  [M in Method]: (params: Params<M>, connection: Connection) => Promise<Result<M>> | Result<M>;
};

export interface Served {
  workspace: Workspace;
  handlers: Handlers;
  /** Called for a request that only a new supervisor can serve. */
  onOutdated: () => void;
  /** Told when a call begins (1) and ends (-1). */
  onLoad: (change: number) => void;
}

const PAUSED_CHECK_MS = 100;

export function createSupervisorServer(served: Served): Server {
  const wires = new Set<Wire<Request, Reply>>();
  // A socket whose input is backed up is not read, so only a write shows that its caller has gone.
  const checkPaused = (): void => {
    for (const wire of wires) if (wire.socket.isPaused()) wire.send({ type: 'working' });
  };
  setInterval(checkPaused, PAUSED_CHECK_MS).unref();
  return createServer((socket) => {
    checkPaused();
    const wire = new Wire<Request, Reply>(socket);
    wires.add(wire);
    socket.on('close', () => wires.delete(wire));
    accept(wire, served);
  });
}

function accept(wire: Wire<Request, Reply>, served: Served): void {
  const gone = new AbortController();
  wire.socket.on('close', () => gone.abort());
  wire.onMessage = (request): void => {
    if (request.version !== PROTOCOL_VERSION || !served.workspace.isAt(request.root))
      return served.onOutdated();
    void answer(request, { wire, signal: gone.signal }, served);
  };
}

async function answer(
  { method, params, debug }: Request,
  connection: Connection,
  { handlers, onLoad }: Served,
): Promise<void> {
  const { wire } = connection;
  const beat = (): void => wire.send({ type: 'working' });
  const heartbeat = setInterval(beat, HEARTBEAT_MS);
  beat();
  const stopForwarding = debug
    ? onDebugLine((line) => wire.send({ type: 'debug', line }))
    : undefined;
  onLoad(1);
  try {
    const handler = handlers[method] as (params: object, connection: Connection) => unknown;
    wire.send({ type: 'result', result: await handler(params, connection) });
    if (method !== 'tunnel') wire.socket.end().resume();
  } catch (error) {
    const { code, message, hint } = asTestbedError(error);
    wire.send({ type: 'error', code, message, hint });
    wire.socket.end().resume();
  } finally {
    clearInterval(heartbeat);
    stopForwarding?.();
    onLoad(-1);
  }
}

function asTestbedError(error: unknown): TestbedError {
  const explained = explain(error);
  if (explained instanceof TestbedError) return explained;
  process.stderr.write(`${error instanceof Error ? error.stack : String(error)}\n`);
  const hint = 'This is a bug. Please report it with qemu/logs/supervisor.log from the workspace.';
  return hostError(`The supervisor failed: ${messageOf(error)}`, hint);
}
