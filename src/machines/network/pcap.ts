import { MAX_FRAME_BYTES } from './limits.js';

const MICROSECOND_MAGIC = 0xa1b2c3d4;
const LINKTYPE_ETHERNET = 1;

/** The start of a capture file in the classic pcap format, version 2.4. */
export function pcapHeader(): Buffer {
  const header = Buffer.alloc(24);
  header.writeUInt32LE(MICROSECOND_MAGIC, 0);
  header.writeUInt16LE(2, 4);
  header.writeUInt16LE(4, 6);
  header.writeUInt32LE(MAX_FRAME_BYTES, 16);
  header.writeUInt32LE(LINKTYPE_ETHERNET, 20);
  return header;
}

/** One whole frame of that file. A fraction in `epochMs` is kept to the microsecond. */
export function pcapRecord(frame: Buffer, epochMs: number): Buffer {
  const microseconds = Math.round(epochMs * 1000);
  const header = Buffer.alloc(16);
  header.writeUInt32LE(Math.floor(microseconds / 1e6), 0);
  header.writeUInt32LE(microseconds % 1e6, 4);
  header.writeUInt32LE(frame.length, 8);
  header.writeUInt32LE(frame.length, 12);
  return Buffer.concat([header, frame]);
}
