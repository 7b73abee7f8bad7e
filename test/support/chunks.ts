import { Duplex } from 'node:stream';
import fc from 'fast-check';

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

/** A socket whose far end is the test: `send` delivers bytes in chunks of these sizes, in turn. */
export function scriptedSocket(onWrite, sizes = [Infinity]) {
  const socket = new Duplex({
    read() {},
    write(chunk, _, done) {
      done();
      queueMicrotask(() => onWrite(chunk, send));
    },
  });
  let turn = 0;
  const send = (data) => {
    for (let rest = Buffer.from(data); rest.length > 0;) {
      const size = sizes[turn++ % sizes.length];
      socket.push(rest.subarray(0, size));
      rest = rest.subarray(size);
    }
  };
  return Object.assign(socket, { send });
}
