import { createServer, type Socket } from 'node:net';
import { Duplex, pipeline } from 'node:stream';
import type { Workspace } from '../../machines/workspace/paths.js';
import { address, CONTROL } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { errnoOf, inputError, messageOf, TestbedError } from '../../util/errors.js';
import { warn, type Context } from '../../util/progress.js';
import { listen, LOOPBACK, portOf } from '../../util/sockets.js';
import { callSupervisor, type ClientWire } from '../supervisor/client.js';

/** A port of the host that leads to a port of a guest. */
export interface Forward extends AsyncDisposable {
  host: string;
  port: number;
  close(): Promise<void>;
}

/** A TCP connection from the control guest to a guest's cluster address, so network faults act on it. */
export async function connect(
  workspace: Workspace,
  guest: number,
  port: number,
  signal?: AbortSignal,
): Promise<Duplex> {
  checkPort(port, 1);
  let stream: Duplex | undefined;
  const onAccepted = (wire: ClientWire): void => void (stream = asDuplex(wire));
  const params = { guest: CONTROL, host: address(guest, 'cluster'), port };
  await callSupervisor(workspace, 'tunnel', params, { signal, onAccepted });
  return stream as Duplex;
}

export async function forward(
  workspace: Workspace,
  guest: number,
  port: number,
  localPort: number,
  context: Context,
): Promise<Forward> {
  checkPort(port, 1);
  checkPort(localPort, 0);
  await callSupervisor(workspace, 'connect', { guest: CONTROL }, { signal: context.signal });
  const clients = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const gone = new AbortController();
    clients.add(client);
    client.on('error', ignored('serving a client of a forward')).on('close', () => {
      clients.delete(client);
      gone.abort();
    });
    connect(workspace, guest, port, gone.signal).then(
      (remote) => pipeline(client, remote, client, () => remote.destroy()),
      (error: unknown) => {
        if (!gone.signal.aborted) warn(context, messageOf(error));
        client.destroy();
      },
    );
  });
  await listen(server, localPort).catch((error: unknown) => {
    const message = `Port ${localPort} on ${LOOPBACK} ${errnoOf(error) === 'EACCES' ? 'needs root' : 'is taken'}.`;
    throw new TestbedError('busy', message, 'Give another local port, or none to get a free one.');
  });
  const close = async (): Promise<void> => {
    for (const client of clients) client.destroy();
    await new Promise((resolve) => server.close(resolve));
  };
  return { host: LOOPBACK, port: portOf(server), close, [Symbol.asyncDispose]: close };
}

function asDuplex(wire: ClientWire): Duplex {
  const reader = wire.reader('stdout');
  const writer = wire.writer('stdin');
  const stream: Duplex = new Duplex({
    read: () => reader.resume(),
    write: (chunk: Buffer, _, done) => writer.write(chunk, done),
    final: (done) => writer.end(done),
    destroy: (error, done) => {
      wire.socket.destroy();
      done(error);
    },
  });
  reader.on('data', (chunk: Buffer) => stream.push(chunk) || reader.pause());
  reader.on('end', () => stream.push(null));
  // A supervisor that dies sends no end, and a reader must not wait for one.
  wire.socket.on('close', () => reader.push(null));
  return stream;
}

function checkPort(port: number, least: number): void {
  if (Number.isInteger(port) && port >= least && port <= 65535) return;
  throw inputError(`${port} is not a port.`, 'Give a number from 1 to 65535.');
}
