// A client module tells the testbed how to make single calls of a service. This one works as it
// stands with the starter profile, which runs Redis. Put your own library in its place, then:
//
//   allocdb-qemu-testbed check-client --client THIS-FILE
//   allocdb-qemu-testbed run --client THIS-FILE --workload register --fail-on-findings
//
// docs/clients.md, in the allocdb-qemu-testbed package, lists the operations of the other workloads.
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';

// Optional. Called for each client and replica, and again after a call has gone wrong.
// Turn off your library's retries here: a write that is sent twice looks like a bug of the service.
export async function open({ host, port }) {
  const socket = connect(port, host);
  await once(socket, 'connect');
  const lines = createInterface(socket)[Symbol.asyncIterator]();
  const receive = async () => (await lines.next()).value ?? 'the connection closed';
  return { send: (line) => socket.write(`${line}\r\n`), receive, close: () => socket.destroy() };
}

// Returns the string, or null if the key has no value.
export async function read({ connection, key }) {
  connection.send(`GET ${key}`);
  const reply = await connection.receive();
  if (reply === '$-1') return null;
  if (reply.startsWith('$')) return connection.receive();
  throw new Error(reply);
}

// Returns once the service has acknowledged the write.
export async function write({ connection, key, value, failure }) {
  connection.send(`SET ${key} ${value}`);
  const reply = await connection.receive();
  if (reply.startsWith('-READONLY')) throw failure(reply); // It certainly had no effect.
  if (reply !== '+OK') throw new Error(reply); // It may have had one.
}

// Optional. Returns whether the key held `expected`, and so now holds `next`.
// export async function cas({ connection, key, value: [expected, next] }) {}
