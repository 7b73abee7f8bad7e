import { LOOPBACK } from '../../../../util/sockets.js';
import {
  address,
  guestIds,
  guestName,
  hostname,
  NETWORKS,
} from '../../../../machines/workspace/topology.js';
import type { Endpoint } from '../types.js';

/** Finds the port of the host that leads to a port of a guest. */
export class Addresses {
  /** By every name and address that a guest has on its networks. */
  readonly #hosts = new Map<string, number>();
  readonly #endpoints = new Map<string, Endpoint>();
  /** By the port of the host. */
  readonly #targets = new Map<number, { guest: number; port: number }>();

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
    const known = given === undefined ? undefined : this.behind(host, Number(given));
    if (known) return this.#endpoint(known.guest, Number(port ?? known.port));
    const guest =
      this.#hosts.get(host) ??
      guestIds(this.replicas).find((id) => host === guestName(id) || host === String(id));
    if (guest === undefined) throw new Error(`cannot map "${text}", which names no guest`);
    const wanted = port ?? given ?? this.clientPort;
    if (wanted !== undefined) return this.#endpoint(guest, Number(wanted));
    throw new Error('the profile has no clientPort: add one, or call map(replica, port)');
  };

  /** The guest and the port that a socket would reach at this address, if it is one of ours. */
  behind(host: string, port: number): { guest: number; port: number } | undefined {
    const guest = this.#hosts.get(host);
    if (guest !== undefined) return { guest, port };
    return host === LOOPBACK || host === 'localhost' ? this.#targets.get(port) : undefined;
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
    this.#targets.set(local, { guest: replica, port });
    return endpoint;
  }
}
