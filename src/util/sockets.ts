import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { errnoOf } from './errors.js';

export const LOOPBACK = '127.0.0.1';

/** Connects to a Unix socket. Undefined where nobody listens on it. */
export function tryConnect(path: string): Promise<Socket | undefined> {
  return new Promise((resolve, reject) => {
    const socket = connect(path, () => resolve(socket));
    // The listener stays, so that a later error closes the socket and does not end the process.
    socket.on('error', (error) => {
      const nobody = ['ENOENT', 'ECONNREFUSED', 'EAGAIN', 'ECONNRESET'];
      if (nobody.includes(errnoOf(error) ?? '')) resolve(undefined);
      else reject(error);
    });
  });
}

/** Listens on a Unix socket's path, or on a port of the loopback address. */
export function listen(server: Server, where: string | number): Promise<void> {
  return new Promise((resolve, reject) => {
    server.once('error', reject);
    const options = typeof where === 'string' ? { path: where } : { port: where, host: LOOPBACK };
    server.listen(options, resolve);
  });
}

export function portOf(server: Server): number {
  return (server.address() as AddressInfo).port;
}

export async function anyFreePort(): Promise<number> {
  return tryPort(0);
}

export function isPortFree(port: number): Promise<boolean> {
  return tryPort(port).then(
    () => true,
    () => false,
  );
}

async function tryPort(port: number): Promise<number> {
  const server = createServer();
  await listen(server, port);
  const found = portOf(server);
  await new Promise((resolve) => server.close(resolve));
  return found;
}
