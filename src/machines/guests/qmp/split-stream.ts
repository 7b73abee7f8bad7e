import { closeSync, openSync, writeFileSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { RamBlock, RamTarget } from '../../qemu/ram.js';
import { RamSplitter } from './ram-splitter.js';

const BUFFER_BYTES = 2 ** 18;

/** Reads a migration stream from a socket that is paused, into `ram` and the rest into `file`. */
export async function splitStream(
  accepted: Socket,
  file: string,
  ram: RamTarget,
  signal: AbortSignal,
): Promise<RamBlock | undefined> {
  let output: number | undefined;
  let splitter: RamSplitter | undefined;
  let socket = accepted;
  try {
    const fd = (output = openSync(file, 'w', 0o600));
    const ready = (splitter = new RamSplitter(ram));
    const take = (bytes: Buffer): void => {
      try {
        writeFileSync(fd, ready.push(bytes));
      } catch (error) {
        socket.destroy(error as Error);
      }
    };
    socket = withOneBuffer(accepted, take);
    await finished(addAbortSignal(signal, socket).on('data', take).resume(), { writable: false });
    writeFileSync(fd, ready.end());
    return ready.block;
  } finally {
    socket.destroy();
    splitter?.close();
    if (output !== undefined) closeSync(output);
  }
}

/**
 * A buffer for each read would add some 25 MiB to the supervisor permanently. Node offers `onread`
 * only to a new socket, so one takes over the handle. Should that ever not work, `data` events come.
 */
function withOneBuffer(accepted: Socket, take: (bytes: Buffer) => void): Socket {
  const { _handle: handle } = accepted as Socket & { _handle?: object };
  if (handle === undefined) return accepted;
  const buffer = Buffer.allocUnsafe(BUFFER_BYTES);
  const onread = { buffer, callback: (count: number) => void take(buffer.subarray(0, count)) };
  return new Socket({ handle, onread } as unknown as SocketConstructorOpts);
}
