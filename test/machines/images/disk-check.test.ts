import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { create } from 'tar';
import { expect, test } from 'vitest';
import { findTool } from '../../../src/util/tools.js';
import { inspectDisk } from '../../../src/machines/images/disk-check.js';
import { put, refusal } from '../../support/bare-host.js';
import { tinyDisk, tinyQcow2 } from '../../support/qcow2.js';
import { scratchFolder } from '../../support/scratch.js';

const inspect = (content) => inspectDisk(put(join(scratchFolder(), 'base.img'), content));

test.each([
  ['is empty', ''],
  ['is compressed with gzip', gzipSync('disk')],
  ['is compressed with xz', Buffer.from('fd377a585a000004', 'hex')],
  ['is in VMDK format', 'KDMV\x01'],
  ['is a web page', '\ufeff\r\n<HTML>'],
  ['is compressed with zip', 'PK\x03\x04\x14\0'],
  ['is a 7z archive', Buffer.from('377abcaf271c0004', 'hex')],
  ['is a text file', 'd41d8cd9  débian.qcow2\r\n'],
  ['is a Git LFS pointer', 'version https://git-lfs.github.com/spec/v1\n'],
  ['is a Linux kernel', tinyDisk().fill('HdrS', 0x202, 0x206)],
  ['has no partition table', Buffer.alloc(2 ** 20)],
  ['has no partition table', Buffer.alloc(100, 1)],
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

test('a tar archive is refused by name, even if it holds a disk', async () => {
  const cwd = scratchFolder();
  put(join(cwd, 'disk.raw'), tinyDisk());
  await create({ cwd, file: join(cwd, 'base.img') }, ['disk.raw']);
  await expect(inspectDisk(join(cwd, 'base.img'))).rejects.toThrow(
    refusal('input', 'base.img is a tar archive', 'tar -xf'),
  );
});

test.for([
  ['is an ISO image', 'genisoimage -o base.img disk.raw'],
  ['is a bare ext4 file system', 'mkfs.ext4 base.img 8M'],
  ['has no partition table', 'qemu-img create -f qcow2 base.img 1G'],
  ['has no partition table', 'qemu-img convert -c -O qcow2 ones.raw base.img'],
  [undefined, 'qemu-img convert -O qcow2 disk.raw base.img'],
  [undefined, 'qemu-img convert -c -O qcow2 disk.raw base.img'],
  [undefined, 'qemu-img convert -c -O qcow2 -o compat=0.10,cluster_size=512 disk.raw base.img'],
  [undefined, 'qemu-img convert -c -O qcow2 -o compression_type=zstd disk.raw base.img'],
  [undefined, 'qemu-img convert -O qcow2 -o extended_l2=on disk.raw base.img'],
  [undefined, 'qemu-img create -f qcow2 -b disk.raw -F raw base.img'],
])('the refusal is "%s" for what `%s` makes', async ([what, command], { skip }) => {
  const [tool, ...args] = command.split(' ');
  skip(findTool(tool) === undefined, `${tool} is not installed`);
  const cwd = scratchFolder();
  put(join(cwd, 'disk.raw'), tinyDisk());
  put(join(cwd, 'ones.raw'), Buffer.alloc(2 ** 20, 1));
  await execa(findTool(tool), args, { cwd });
  const header = inspectDisk(join(cwd, 'base.img'));
  if (what) await expect(header).rejects.toThrow(refusal('input', `base.img ${what}`));
  else expect(await header).toMatchObject({ format: 'qcow2', virtualBytes: 2 ** 20 });
});
