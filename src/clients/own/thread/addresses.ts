import { Socket } from 'node:net';
import { LOOPBACK } from '../../../host/sockets.js';
import { address, guestIds, guestName, hostname, NETWORKS } from '../../../workspace/topology.js';
import type { Endpoint } from '../types.js';

/** Finds the port of the host that leads to a port of a guest. */
export class Addresses {
  /** By every name and address that a guest has on its networks. */
  readonly #hosts = new Map<string, number>();
  readonly #endpoints = new Map<string, Endpoint>();

  constructor(
    private readonly replicas: number,
    private readonly clientPort: number | undefined,
    private readonly forward: (guest: number, port: number) => number,
  ) {
    for (const id of guestIds(replicas)) {
      for (const host of [hostname(id), ...NETWORKS.map((network) => address(id, network))]) {
        this.#hosts.set(host, id);
      }
    }
  }

  readonly map = (where: string | number, port?: number): Endpoint => {
    const text = String(where);
    const [, host = '', given] = /^(?:\w+:\/\/)?([^:/]*)(?::(\d+))?(?:\/|$)/.exec(text) ?? [];
    const ours = [...this.#endpoints.values()].find((each) => each.address === `${host}:${given}`);
    if (ours) return port === undefined ? ours : this.#endpoint(ours.replica, Number(port));
    const guest =
      this.#hosts.get(host) ??
      guestIds(this.replicas).find((id) => host === guestName(id) || host === String(id));
    if (guest === undefined) throw new Error(`cannot map "${text}", which names no guest`);
    const wanted = port ?? given ?? this.clientPort;
    if (wanted !== undefined) return this.#endpoint(guest, Number(wanted));
    throw new Error('the profile has no clientPort: add one, or call map(replica, port)');
  };

  /**
   * Leads every connection of this thread to a guest's address through `map`. So a library follows
   * redirects unchanged, and sends nothing to what has those addresses on the host's own network.
   */
  interceptSockets(): void {
    const connect = Reflect.get(Socket.prototype, 'connect') as (...args: unknown[]) => Socket;
    const reroute = (options: unknown): unknown => {
      const { host, port, path } = Object(options) as Record<string, unknown>;
      const guest = path ? undefined : this.#hosts.get(String(host));
      if (guest === undefined) return options;
      const local = this.#endpoint(guest, Number(port));
      return { ...(options as object), host: local.host, port: local.port };
    };
    Socket.prototype.connect = function (this: Socket, ...args: unknown[]): Socket {
      const [first, second, ...rest] = args;
      if (typeof second === 'string') {
        return connect.call(this, reroute({ port: first, host: second }), ...rest);
      }
      // `net.connect` passes its arguments on as one array, which it has marked.
      const list: unknown[] = Array.isArray(first) ? first : args;
      list[0] = reroute(list[0]);
      return connect.apply(this, args);
    };
  }

  #endpoint(replica: number, port: number): Endpoint {
    const name = `${replica}:${port}`;
    const known = this.#endpoints.get(name);
    if (known) return known;
    if (!Number.isInteger(port) || port < 1 || port > 65535) {
      throw new Error(`cannot map ${port}, which is not a port`);
    }
    const local = this.forward(replica, port);
    const endpoint = { replica, host: LOOPBACK, port: local, address: `${LOOPBACK}:${local}` };
    this.#endpoints.set(name, endpoint);
    return endpoint;
  }
}
