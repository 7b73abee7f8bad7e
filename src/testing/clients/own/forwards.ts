import { setMaxListeners } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { pipeline, Transform, type Duplex } from 'node:stream';
import { CONTROL, guestName } from '../../../machines/workspace/topology.js';
import { ignored } from '../../../util/debug.js';
import { listen, portOf } from '../../../util/sockets.js';
import type { GuestConnections } from './types.js';

/** After this, whoever asked for a connection has given up on it. */
const UNCLAIMED_MS = 1000;

/** Ports of the host's loopback that lead to ports of guests, each opened when first asked for. */
export class Forwards {
  /** While set, it is asked about all that a guest sends. False cuts that connection instead. */
  gate: (() => Promise<boolean>) | undefined;

  readonly #servers = new Map<string, Promise<Server>>();
  readonly #sockets = new Set<Socket>();
  /** Connections to guests that wait for their other half, each with its forward's name. */
  readonly #dialled = new Map<Duplex, string>();
  readonly #closed = new AbortController();

  constructor(private readonly guests: GuestConnections) {
    setMaxListeners(0, this.#closed.signal);
  }

  async portFor(guest: number, port: number): Promise<number> {
    const name = `${guest}:${port}`;
    const server = this.#servers.get(name) ?? this.#listen(guest, port);
    this.#servers.set(name, server);
    return portOf(await server);
  }

  /**
   * Connects to the guest ahead of the next connection to its forward. So a module learns of a
   * refusal before it has sent anything, which a connection that has been accepted cannot tell it.
   */
  async dial(guest: number, port: number): Promise<void> {
    const name = `${guest}:${port}`;
    const remote = await this.#connect(guest, port, this.#closed.signal);
    if (this.#closed.signal.aborted) return void remote.destroy();
    this.#dialled.set(remote.on('error', ignored('keeping a connection')), name);
    setTimeout(() => this.#dialled.delete(remote) && remote.destroy(), UNCLAIMED_MS).unref();
  }

  async close(): Promise<void> {
    this.#closed.abort();
    for (const server of this.#servers.values()) {
      (await server.catch(ignored('closing a forward')))?.close();
    }
    for (const stream of [...this.#sockets, ...this.#dialled.keys()]) stream.destroy();
  }

  #connect(guest: number, port: number, signal: AbortSignal): Promise<Duplex> {
    const target = this.guests.guest(guest === CONTROL ? guestName(guest) : guest);
    return target.connect(port, { signal });
  }

  async #listen(guest: number, port: number): Promise<Server> {
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
      const gone = new AbortController();
      this.#sockets.add(socket);
      socket.on('error', ignored('serving a client module')).on('close', () => {
        this.#sockets.delete(socket);
        gone.abort();
      });
      const [dialled] = [...this.#dialled].find(([, name]) => name === `${guest}:${port}`) ?? [];
      if (dialled && this.#dialled.delete(dialled)) return this.#join(socket, dialled);
      this.#connect(guest, port, gone.signal).then(
        (remote) => this.#join(socket, remote),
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
