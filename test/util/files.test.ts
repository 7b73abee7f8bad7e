import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  exists,
  makeAtomically,
  makePrivateFolder,
  readRange,
  sweepPartials,
  unlessMissing,
  writeAtomically,
} from '../../src/util/files.js';
import { hashFile, sha256 } from '../../src/util/digests.js';
import { put } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

test('only a missing path counts as missing', async () => {
  const file = put(join(scratchFolder(), 'file'), '');
  expect(await Promise.all([file, `${file}2`, `${file}/x`].map(exists))).toEqual([
    true,
    false,
    false,
  ]);
  const denied = Object.assign(new Error('denied'), { code: 'EACCES' });
  await expect(unlessMissing(Promise.reject(denied))).rejects.toBe(denied);
});

test('files and folders are private, even where they were open before', async () => {
  const folder = join(scratchFolder(), 'open');
  const file = put(join(folder, 'file'), 'old', 0o666);
  await makePrivateFolder(folder);
  await writeAtomically(file, 'new');
  expect([folder, file].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  expect(readFileSync(file, 'utf8')).toBe('new');
});

test('a failure halfway leaves the old content and no scratch', async () => {
  const folder = scratchFolder();
  const file = put(join(folder, 'file'), 'old');
  const making = makeAtomically(file, async (scratch) => {
    put(join(scratch, 'half'), 'new');
    throw new Error('halfway');
  });
  await expect(making).rejects.toThrow('halfway');
  expect(readdirSync(folder)).toEqual(['file']);
  expect(readFileSync(file, 'utf8')).toBe('old');
});

test('a sweep takes the scratch of dead processes, and nothing else', async () => {
  const folder = scratchFolder();
  const dead = spawnSync('true').pid;
  put(join(folder, `.a.${dead}-0123abcd.partial`), '');
  put(join(folder, `.b.${dead}-0123abcd.partial.d`, 'seed.iso'), '');
  put(join(folder, 'notes.partial'), '');
  await makeAtomically(join(folder, 'live'), async (scratch) => {
    put(scratch, '');
    await sweepPartials(folder);
  });
  await sweepPartials(join(folder, 'absent'));
  expect(readdirSync(folder).sort()).toEqual(['live', 'notes.partial']);
});

test('digests agree with the standard, and across chunks', async () => {
  expect(sha256('abc')).toBe('ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad');
  const content = Buffer.alloc(3 * 2 ** 20 + 1, 'abcde');
  expect(await hashFile(put(join(scratchFolder(), 'big'), content))).toBe(sha256(content));
});

test('a range stops at the end of the file', async () => {
  const file = put(join(scratchFolder(), 'file'), 'abcdef');
  const read = async (offset, length) => String(await readRange(file, offset, length));
  expect([await read(1, 2), await read(4, 9), await read(9, 1)]).toEqual(['bc', 'ef', '']);
});
