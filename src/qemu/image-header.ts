import { open } from 'node:fs/promises';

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
  const file = await open(path);
  try {
    const { size: fileBytes } = await file.stat();
    const { buffer, bytesRead } = await file.read(Buffer.alloc(512), 0, 512, 0);
    const start = buffer.subarray(0, bytesRead);
    return buffer.subarray(0, 4).equals(QCOW2_MAGIC)
      ? { format: 'qcow2', virtualBytes: Number(buffer.readBigUInt64BE(24)), fileBytes, start }
      : { format: 'raw', virtualBytes: fileBytes, fileBytes, start };
  } finally {
    await file.close();
  }
}
