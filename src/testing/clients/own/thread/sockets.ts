import { Socket, type LookupFunction } from 'node:net';
import type { Addresses } from './addresses.js';

/** Has the run connect to a guest. Returns why it could not, if it could not. */
type Dial = (guest: number, port: number) => Promise<string | undefined>;

/**
 * Leads every connection that this thread makes to a guest through its forward. So a library follows
 * redirects unchanged, and sends nothing to whatever has those addresses on the host's own network.
 */
export function interceptSockets(addresses: Addresses, dial: Dial): void {
  const reroute = (options: unknown): unknown => {
    const { host = 'localhost', port, path } = Object(options) as Record<string, unknown>;
    const target = path ? undefined : addresses.behind(String(host), Number(port));
    if (target === undefined) return options;
    const local = addresses.map(target.guest, target.port);
    // Looking a name up is the one step of connecting that Node lets us delay, or make fail.
    const lookup: LookupFunction = (_, { all }, done) =>
      void dial(target.guest, target.port).then((error) => {
        if (error !== undefined) done(refusal(error), '');
        else done(null, all ? [{ address: local.host, family: 4 }] : local.host, 4);
      });
    return { ...(options as object), host: 'localhost', port: local.port, lookup };
  };
  const connect = Reflect.get(Socket.prototype, 'connect') as (...args: unknown[]) => Socket;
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

function refusal(why: string): Error {
  const code = 'ECONNREFUSED';
  return Object.assign(new Error(`connect ${code}: ${why}`), { code, syscall: 'connect' });
}
