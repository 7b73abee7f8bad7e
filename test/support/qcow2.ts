const CLUSTER = 4096;

/** The smallest qcow2 file with data: a header, both levels of tables, and one cluster. */
export function tinyQcow2(virtualBytes) {
  const image = Buffer.alloc(4 * CLUSTER);
  image.write('QFI\xfb', 'latin1');
  image.writeUInt32BE(3, 4);
  image.writeUInt32BE(Math.log2(CLUSTER), 20);
  image.writeBigUInt64BE(BigInt(virtualBytes), 24);
  image.writeUInt32BE(1, 36);
  image.writeBigUInt64BE(BigInt(CLUSTER), 40);
  for (const level of [1, 2]) {
    image.writeBigUInt64BE((1n << 63n) | BigInt((level + 1) * CLUSTER), level * CLUSTER);
  }
  tinyDisk(CLUSTER).copy(image, 3 * CLUSTER);
  return image;
}

/** A raw disk with an empty partition table. */
export function tinyDisk(bytes = 2 ** 20) {
  const disk = Buffer.alloc(bytes);
  disk.writeUInt16BE(0x55aa, 510);
  return disk;
}
