import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { inspectDisk } from '../../src/images/disk-check.js';
import { put, refusal } from '../support/bare-host.js';
import { tinyQcow2 } from '../support/qcow2.js';
import { scratchFolder } from '../support/scratch.js';

const inspect = (content) => inspectDisk(put(join(scratchFolder(), 'base.img'), content));

test.each([
  ['is empty', ''],
  ['is compressed with gzip', gzipSync('disk')],
  ['is compressed with xz', Buffer.from('fd377a585a000004', 'hex')],
  ['is in VMDK format', 'KDMV\x01'],
  ['is a web page', '\ufeff\r\n<HTML>'],
])('a file that %s is refused by name', async (what, content) => {
  await expect(inspect(content)).rejects.toThrow(refusal('input', `base.img ${what}`));
});

test.each([4, 71, 4096, 8192, 12_288])('a qcow2 file cut at byte %i is refused', async (end) => {
  await expect(inspect(tinyQcow2(2 ** 21).subarray(0, end))).rejects.toThrow(
    refusal('input', 'cut off'),
  );
});

test('a folder is refused', async () => {
  await expect(inspectDisk(scratchFolder())).rejects.toThrow(refusal('input', 'is not a file'));
});

test('a qcow2 file may have a backing file', async () => {
  const image = tinyQcow2(2 ** 21);
  image.writeBigUInt64BE(200n, 8);
  image.writeUInt32BE(image.write('below.img', 200), 16);
  expect(await inspect(image)).toMatchObject({ format: 'qcow2', virtualBytes: 2 ** 21 });
});
