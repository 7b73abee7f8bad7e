import { once } from 'node:events';
import { createServer } from 'node:net';
import { macAddress } from '../../../src/machines/workspace/topology.js';

export const BROADCAST = 'ff:ff:ff:ff:ff:ff';

export const macOf = (guest) => (typeof guest === 'number' ? macAddress(guest, 'cluster') : guest);

export const portsOf = (ids) => ids.map((id) => ({ id, mac: macOf(id) }));

export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** An Ethernet frame between two guests or MAC addresses, whose payload starts with `number`. */
export function frameOf(from, to, number = 0, size = 60) {
  const frame = Buffer.alloc(size, number);
  frame.write(`${macOf(to)}${macOf(from)}88b5`.replaceAll(':', ''), 'hex');
  frame.writeUInt32BE(number, 14);
  return frame;
}

export const numberOf = (frame) => frame.readUInt32BE(14);

export function prefix(length) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(length);
  return bytes;
}

/** The frames as QEMU puts them on its socket. */
export const onWire = (frames) =>
  Buffer.concat(frames.flatMap((frame) => [prefix(frame.length), frame]));

/** A listener for a socket's data that calls `onFrame`. It shares no code with the switch. */
export function splitter(onFrame) {
  let rest = Buffer.alloc(0);
  return (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 4 && rest.length >= 4 + rest.readUInt32BE()) {
      const frame = rest.subarray(4, 4 + rest.readUInt32BE());
      rest = rest.subarray(4 + frame.length);
      onFrame(frame);
    }
  };
}

/** Cuts `bytes` into pieces whose lengths go round `sizes`. */
export function chunked(bytes, sizes) {
  const chunks = [];
  for (let start = 0; start < bytes.length; start += chunks.at(-1).length) {
    chunks.push(bytes.subarray(start, start + sizes[chunks.length % sizes.length]));
  }
  return chunks;
}

/** Listens as QEMU does, for one connection. */
export async function listenOnce(path, options = {}) {
  const server = createServer(options).listen(path);
  await once(server, 'listening');
  const accepted = once(server, 'connection').then(([socket]) => {
    server.close();
    return socket;
  });
  return { server, accepted };
}
