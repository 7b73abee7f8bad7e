import { stat } from 'node:fs/promises';
import { constants, inflateRawSync } from 'node:zlib';
import { ignored } from '../../util/debug.js';
import { readRange, unlessMissing } from '../../util/files.js';

/** QEMU's own limit on the table that locates a qcow2 image's other tables. */
const MAX_L1_BYTES = 32 * 2 ** 20;
const MAX_BACKING_NAME_BYTES = 1023;

/** Among the incompatible features. An external data file or subclusters change what entries mean. */
const DATA_FILE = 0b100;
const OTHER_COMPRESSION = 0b1000;
const SUBCLUSTERS = 0b10000;

/**
 * Whether a qcow2 file's tables point past its end. QEMU reads zeros there and says nothing, so the
 * guest would fail in some obscure way. Of the second-level tables only the last is read, as that is
 * where a converted image keeps the clusters at its end.
 */
export async function isCutOff(path: string, { start, fileBytes }: ImageHeader): Promise<boolean> {
  if (start.length < 72) return true;
  const { clusterBits, l1Bytes, l1Offset, features } = layoutOf(start);
  if (clusterBits < 9 || clusterBits > 21 || l1Bytes > MAX_L1_BYTES) return true;
  if (l1Offset + l1Bytes > fileBytes) return true;
  const lastTable = highestOffset(await readRange(path, l1Offset, l1Bytes), clusterBits);
  if (lastTable === 0) return false;
  if (lastTable + 2 ** clusterBits > fileBytes) return true;
  if (features & (DATA_FILE | SUBCLUSTERS)) return false;
  const table = await readRange(path, lastTable, 2 ** clusterBits);
  return highestOffset(table, clusterBits) >= fileBytes;
}

/**
 * The first cluster of the disk that a whole qcow2 file holds. Undefined where only QEMU could read
 * it: in another file, encrypted, or compressed with something other than deflate.
 */
export async function firstCluster(
  path: string,
  { start }: ImageHeader,
): Promise<Buffer | undefined> {
  const { clusterBits, l1Bytes, l1Offset, features } = layoutOf(start);
  const hasBacking = start.readBigUInt64BE(8) !== 0n;
  const encrypted = start.readUInt32BE(32) !== 0;
  if (encrypted || features & (DATA_FILE | OTHER_COMPRESSION | SUBCLUSTERS)) return undefined;
  const entryAt = async (offset: number): Promise<bigint> =>
    offset === 0 ? 0n : (await readRange(path, offset, 8)).readBigUInt64BE();
  const table = l1Bytes === 0 ? 0 : offsetOf(await entryAt(l1Offset), clusterBits);
  const entry = await entryAt(table);
  const offset = offsetOf(entry, clusterBits);
  const bytes = 2 ** clusterBits;
  if (isCompressed(entry)) return inflate(await readRange(path, offset, 2 * bytes), bytes);
  if (entry & 1n) return Buffer.alloc(bytes);
  if (offset === 0) return hasBacking ? undefined : Buffer.alloc(bytes);
  return readRange(path, offset, bytes);
}

/** Data that cannot be unpacked is returned as no data. */
function inflate(packed: Buffer, maxOutputLength: number): Buffer {
  try {
    return inflateRawSync(packed, { maxOutputLength, finishFlush: constants.Z_SYNC_FLUSH });
  } catch (error) {
    ignored('unpacking the first cluster of a qcow2 file')(error);
    return Buffer.alloc(0);
  }
}

function layoutOf(
  start: Buffer,
): Record<'clusterBits' | 'l1Bytes' | 'l1Offset' | 'features', number> {
  return {
    clusterBits: start.readUInt32BE(20),
    l1Bytes: start.readUInt32BE(36) * 8,
    l1Offset: Number(start.readBigUInt64BE(40)),
    features: start.readUInt32BE(4) > 2 ? (start[79] ?? 0) : 0,
  };
}

function highestOffset(table: Buffer, clusterBits: number): number {
  let highest = 0;
  for (let at = 0; at < table.length; at += 8) {
    highest = Math.max(highest, offsetOf(table.readBigUInt64BE(at), clusterBits));
  }
  return highest;
}

function offsetOf(entry: bigint, clusterBits: number): number {
  const mask = isCompressed(entry) ? (1n << BigInt(70 - clusterBits)) - 1n : 0x00ff_ffff_ffff_fe00n;
  return Number(entry & mask);
}

function isCompressed(entry: bigint): boolean {
  return ((entry >> 62n) & 1n) === 1n;
}

/** The name of the image below a qcow2 file, as it is written there. Undefined if there is none. */
export async function backingFileOf(path: string): Promise<string | undefined> {
  const start = await unlessMissing(readRange(path, 0, 20));
  if (start?.length !== 20 || !start.subarray(0, 4).equals(QCOW2_MAGIC)) return undefined;
  const offset = Number(start.readBigUInt64BE(8));
  const bytes = start.readUInt32BE(16);
  if (offset === 0 || bytes > MAX_BACKING_NAME_BYTES) return undefined;
  return (await readRange(path, offset, bytes)).toString();
}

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
