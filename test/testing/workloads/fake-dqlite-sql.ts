import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { listen, portOf } from '../../../src/util/sockets.js';

const word = (value) => Buffer.from(new BigUint64Array([BigInt(value)]).buffer);
const text = (value) => Buffer.from(value.padEnd(8 * Math.floor(value.length / 8 + 1), '\0'));

function message(type, ...fields) {
  const body = Buffer.concat(fields);
  return Buffer.concat([word(type * 2 ** 32 + body.length / 8), body]);
}

/**
 * A server of dqlite's wire protocol. `execute` gets each statement. It returns a query's rows, which
 * are texts, and throws to report an error.
 */
export async function serveSql(execute) {
  const answer = (type, body) => {
    if (type === 3) return message(4, word(0));
    try {
      const rows = execute(body.toString('utf8', 8, body.indexOf(0, 8)));
      if (type === 8) return message(6, word(0), word(0));
      const values = rows.flatMap((row) => [word(3), text(row)]);
      return message(7, word(1), text('value'), ...values, Buffer.alloc(8, 0xff));
    } catch (error) {
      return message(0, word(1), text(error.message));
    }
  };
  const server = createServer((socket) => {
    let received = Buffer.alloc(0);
    // The first word is the protocol's version.
    let start = 8;
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk]);
      if (received.length < start + 8) return;
      if (received.length < start + 8 + 8 * received.readUInt32LE(start)) return;
      socket.write(answer(received[start + 4], received.subarray(start + 8)));
      received = Buffer.alloc(0);
      start = 0;
    });
  });
  await listen(server, 0);
  onTestFinished(() => void server.close());
  return portOf(server);
}
