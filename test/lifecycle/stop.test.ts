import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { isAlive } from '../../src/host/processes.js';
import { killAll } from '../../src/lifecycle/stop.js';
import { Workspace } from '../../src/workspace/paths.js';
import { SocketFolder } from '../../src/workspace/socket-folder.js';
import { put } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

test("every process with a guest's arguments is ended, as when a wrapper forks QEMU", async () => {
  const workspace = new Workspace(scratchFolder());
  put(workspace.id, 'id');
  const monitor = `socket,id=qmp,path=${SocketFolder.of(workspace).guest(1, 'qmp')},server=on`;
  const start = () =>
    execa('sh', ['-c', 'read -r line', 'qemu', '-chardev', monitor], { reject: false });
  const both = [start(), start()];
  onTestFinished(() => both.forEach((each) => each.kill()));
  await killAll(workspace);
  expect(both.map(({ pid }) => isAlive(pid))).toEqual([false, false]);
});
