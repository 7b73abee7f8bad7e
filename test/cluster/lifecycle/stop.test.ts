import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { isAlive } from '../../../src/util/processes.js';
import { Testbed } from '../../../src/index.js';
import { killAll } from '../../../src/cluster/lifecycle/stop.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { SocketFolder } from '../../../src/machines/workspace/socket-folder.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

/** A process that has the arguments of a guest of that workspace. */
function guestOf(workspace) {
  put(workspace.id, basename(workspace.root));
  const monitor = `socket,id=qmp,path=${SocketFolder.of(workspace).guest(1, 'qmp')},server=on`;
  const guest = execa('sh', ['-c', 'read -r line', 'qemu', '-chardev', monitor], { reject: false });
  onTestFinished(() => void guest.kill());
  return guest;
}

test("every process with a guest's arguments is ended, as when a wrapper forks QEMU", async () => {
  const workspace = new Workspace(scratchFolder());
  const both = [guestOf(workspace), guestOf(workspace)];
  await killAll(workspace);
  expect(both.map(({ pid }) => isAlive(pid))).toEqual([false, false]);
});

test.each(['stop', 'destroy'])('%s ends the copies that a killed hunt has left', async (verb) => {
  const original = new Workspace(scratchFolder());
  const copy = new Workspace(join(original.copies, '2'));
  for (const { id, manifest, root } of [original, copy]) {
    put(id, basename(root));
    put(manifest, JSON.stringify({ version: 1, root, settings: {} }));
  }
  const guest = guestOf(copy);
  await Testbed.open({ workspace: original.root })[verb]();
  expect([isAlive(guest.pid), existsSync(copy.root)]).toEqual([false, verb === 'stop']);
});
