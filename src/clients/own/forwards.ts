import { createServer, type Server, type Socket } from 'node:net';
import { pipeline, Transform, type Duplex } from 'node:stream';
import { ignored } from '../../host/debug.js';
import { listen, portOf } from '../../host/sockets.js';
import { CONTROL, guestName } from '../../workspace/topology.js';
import type { Guests } from './types.js';

/** Ports of the host's loopback that lead to ports of guests, each opened when first asked for. */
export class Forwards {
  /** While set, it is asked about all that a guest sends. False cuts that connection instead. */
  gate: (() => Promise<boolean>) | undefined;

  readonly #servers = new Map<string, Promise<Server>>();
  readonly #sockets = new Set<Socket>();

  constructor(private readonly guests: Guests) {}

  async portFor(guest: number, port: number): Promise<number> {
    const name = `${guest}:${port}`;
    const server = this.#servers.get(name) ?? this.#listen(guest, port);
    this.#servers.set(name, server);
    return portOf(await server);
  }

  async close(): Promise<void> {
    for (const server of this.#servers.values()) {
      (await server.catch(ignored('closing a forward')))?.close();
    }
    for (const socket of this.#sockets) socket.destroy();
  }

  async #listen(guest: number, port: number): Promise<Server> {
    const target = this.guests.guest(guest === CONTROL ? guestName(guest) : guest);
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
      const gone = new AbortController();
      this.#sockets.add(socket);
      socket.on('error', ignored('serving a client module')).on('close', () => {
        this.#sockets.delete(socket);
        gone.abort();
      });
      target.connect(port, { signal: gone.signal }).then(
        (remote) => this.#join(socket, remote),
        // As near to a refusal as a connection can come that has been accepted.
        () => socket.destroyed || socket.resetAndDestroy(),
      );
    });
    await listen(server, 0);
    return server.on('error', ignored('accepting a connection of a client module'));
  }

  #join(socket: Socket, remote: Duplex): void {
    const gated = new Transform({
      transform: (chunk: Buffer, _, done): void => {
        if (this.gate === undefined) return done(null, chunk);
        this.gate().then((pass) => (pass ? done(null, chunk) : done(new Error('cut'))), done);
      },
    });
    socket.once('close', () => remote.destroy());
    pipeline(socket, remote, gated, socket, (error) => error && socket.destroy());
  }
}
