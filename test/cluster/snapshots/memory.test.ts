import { statSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { flushFolder } from '../../../src/util/flush.js';
import { memoryDamage } from '../../../src/cluster/snapshots/memory.js';
import { snapshotFiles } from '../../../src/machines/workspace/paths.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

function mappedMemory() {
  const folder = scratchFolder();
  const state = put(snapshotFiles.state(folder, 0), 'state');
  const { ino: inode, mtimeMs: modified } = statSync(put(snapshotFiles.ram(folder, 0), 'ram'));
  const saved = { memoryBytes: [5], ram: [{ name: 'pc.ram', bytes: 3, inode, modified }] };
  const backdate = () => [state, folder].forEach((path) => utimesSync(path, 1000, 1000));
  return { folder, backdate, damage: () => memoryDamage(folder, saved, 0) };
}

test("mapped memory from before the host's boot is refused, and no later flush vouches for it", async () => {
  const { folder, backdate, damage } = mappedMemory();
  expect(await damage()).toBeUndefined();
  backdate();
  await flushFolder(folder);
  expect(await damage()).toContain('the host went down');
});

test("mapped memory that was flushed outlasts the host's boot", async () => {
  const { folder, backdate, damage } = mappedMemory();
  await flushFolder(folder);
  backdate();
  expect(await damage()).toBeUndefined();
});
