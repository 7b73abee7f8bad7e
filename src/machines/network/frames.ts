import { BATCH_BYTES, MAX_FRAME_BYTES } from './limits.js';

/** On the socket, a big-endian length of this many bytes comes before each frame. */
export const PREFIX_BYTES = 4;
export const ETHERNET_HEADER_BYTES = 14;

/** Takes `bytes[start..end)`: whole frames, each with its prefix. They are only lent. */
export type FrameSink = (bytes: Buffer, start: number, end: number) => void;

/** Splits a byte stream into frames in place, in one buffer that the socket reads into. */
export class FrameReader {
  private readonly buffer = Buffer.allocUnsafeSlow(BATCH_BYTES);
  private start = 0;
  private end = 0;

  /** Where the next read goes. The frames handed out so far are overwritten from here on. */
  space(): Buffer {
    this.buffer.copyWithin(0, this.start, this.end);
    this.end -= this.start;
    this.start = 0;
    return this.end === 0 ? this.buffer : this.buffer.subarray(this.end);
  }

  /**
   * Hands on each frame that `count` new bytes complete, skipping any too short to have addresses.
   * False at a length over the limit, past which the stream cannot be trusted.
   */
  consume(count: number, onFrame: FrameSink): boolean {
    this.end += count;
    while (this.end - this.start >= PREFIX_BYTES) {
      const length = this.buffer.readUInt32BE(this.start);
      if (length > MAX_FRAME_BYTES) return false;
      const next = this.start + PREFIX_BYTES + length;
      if (next > this.end) break;
      if (length >= ETHERNET_HEADER_BYTES) onFrame(this.buffer, this.start, next);
      this.start = next;
    }
    return true;
  }
}

/** Whether a frame, with its prefix, is an IPv4 packet from or to one of these addresses. */
export function hasAddress(
  bytes: Buffer,
  start: number,
  end: number,
  addresses: number[],
): boolean {
  const packet = start + PREFIX_BYTES + ETHERNET_HEADER_BYTES;
  if (end - packet < 20 || bytes.readUInt16BE(packet - 2) !== 0x0800) return false;
  return [12, 16].some((offset) => addresses.includes(bytes.readUInt32BE(packet + offset)));
}

/** A copy to keep. It is not from Node's pool, where a small one would pin a whole slab. */
export function copyOf(bytes: Buffer, start = 0, end = bytes.length): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}
