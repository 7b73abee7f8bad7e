import { stat } from 'node:fs/promises';
import { readRange } from '../../util/files.js';

export type ImageFormat = 'raw' | 'qcow2';

export interface ImageHeader {
  format: ImageFormat;
  /** The size that a guest sees. */
  virtualBytes: number;
  fileBytes: number;
  /** The first sector, or all of a shorter file. */
  start: Buffer;
}

const QCOW2_MAGIC = Buffer.from('QFI\xfb', 'latin1');

/** Tells qcow2 from raw by content, whatever the file's name, and without starting qemu-img. */
export async function readImageHeader(path: string): Promise<ImageHeader> {
  const { size: fileBytes } = await stat(path);
  const start = await readRange(path, 0, 512);
  if (!start.subarray(0, 4).equals(QCOW2_MAGIC)) {
    return { format: 'raw', virtualBytes: fileBytes, fileBytes, start };
  }
  const virtualBytes = start.length < 32 ? 0 : Number(start.readBigUInt64BE(24));
  return { format: 'qcow2', virtualBytes, fileBytes, start };
}
