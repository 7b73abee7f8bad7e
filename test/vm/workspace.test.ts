import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { withRunLock } from '../../src/testing/runs/run.js';
import { acquireLock } from '../../src/util/lock.js';
import { listen, portOf } from '../../src/util/sockets.js';
import { Testbed } from '../../src/index.js';
import { processesOf } from '../../src/machines/guests/processes.js';
import { put, refusal } from '../support/bare-host.js';
import { eventually, IDLE_PROFILE, ownBed, SLOW, STAND_IN } from '../support/beds.js';
import { tinyDisk } from '../support/qcow2.js';

// These need QEMU's tools, and boot no guest.

/** A workspace on a cloud image of the user's, which lies inside it and is raw despite its name. */
async function onOwnImage(settings = {}) {
  const own = ownBed();
  const image = put(join(own.workspace, 'base.qcow2'), tinyDisk());
  await Testbed.prepare({
    workspace: own.workspace,
    profile: IDLE_PROFILE,
    baseImagePath: image,
    sshPort: 'auto',
    ...settings,
  });
  return { ...own, image };
}
const backingOf = async (path) =>
  JSON.parse((await execa('qemu-img', ['info', '--output=json', path])).stdout);

test('a base image that has changed is refused by name, and prepare then keeps the data disks', async () => {
  const { bed, files, image, tb } = await onOwnImage();
  expect(await backingOf(files.overlay(1))).toMatchObject({
    'backing-filename': image,
    'backing-filename-format': 'raw',
  });
  const data = statSync(files.dataDisk(1)).ino;
  appendFileSync(image, Buffer.alloc(512));
  await expect(bed.start()).rejects.toThrow(refusal('state', `${image} has changed`, 'prepare'));
  expect(existsSync(files.qemuLog(1))).toBe(false);
  expect(await tb(['prepare'])).toMatchObject({
    exitCode: 0,
    stderr: expect.stringContaining('new system disks'),
  });
  expect(statSync(files.dataDisk(1)).ino).toBe(data);
  rmSync(image);
  await expect(bed.start()).rejects.toThrow(refusal('state', 'is gone'));
  expect(await tb(['prepare'])).toMatchObject({
    exitCode: 69,
    stderr: expect.stringContaining(`the base image ${image}`),
  });
});

test('a moved workspace follows the image inside it', async () => {
  const { folder, workspace } = await onOwnImage();
  const moved = join(folder, 'moved');
  renameSync(workspace, moved);
  await Testbed.prepare({ workspace: moved });
  expect(
    (await backingOf(join(moved, 'qemu/images/control-overlay.qcow2')))['backing-filename'],
  ).toBe(join(moved, 'base.qcow2'));
});

test('a port that is taken is named, with the flag, and nothing is left running', async () => {
  const server = createServer();
  await listen(server, 0);
  onTestFinished(() => void server.close());
  const { bed, files } = await onOwnImage({ sshPort: portOf(server) });
  await expect(bed.start()).rejects.toThrow(
    refusal('busy', `Port ${portOf(server)}`, '--ssh-port'),
  );
  expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
});

test(
  "a QEMU that cannot open a disk fails the start in QEMU's words, and nothing is left running",
  SLOW,
  async () => {
    const { bed, files } = await onOwnImage();
    put(files.dataDisk(2), 'not a disk');
    await expect(bed.start()).rejects.toThrow(
      refusal('guest', /QEMU of replica-2 exited[^]*not in qcow2 format/),
    );
    expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
  },
);

test("destroy leaves the user's files, and no folder where there are none", async () => {
  const { workspace, files, image, tb } = await onOwnImage();
  const notes = put(join(files.folder('logs'), 'notes.txt'), 'mine');
  expect(await tb.ok(['destroy'])).toBe(
    `qemu testbed destroyed\nkept=${image}\nkept=${files.qemu}`,
  );
  expect(readdirSync(workspace, { recursive: true }).sort()).toEqual([
    'base.qcow2',
    'qemu',
    'qemu/logs',
    'qemu/logs/notes.txt',
  ]);
  await tb.ok(['prepare', '--profile', IDLE_PROFILE, '--base-image-path', image]);
  for (const path of [notes, image]) rmSync(path);
  await tb.ok(['destroy']);
  expect(existsSync(workspace)).toBe(false);
});

test('destroy removes the locks that runs and hunts have left, and keeps their results', async () => {
  const { workspace, files, image, tb } = await onOwnImage();
  // The claim of a run that was killed.
  put(join(files.runLock, '999999999-1-0123abcd'), 'run');
  put(join(files.runs, 'hunt', '.lock', '999999999-1-0123abcd'), 'hunt');
  const result = put(join(files.runs, 'hunt', 'hunt.json'), '{}');
  await tb.ok(['destroy']);
  expect(readdirSync(files.runs, { recursive: true })).toEqual(['hunt', 'hunt/hunt.json']);

  await tb.ok(['prepare', '--profile', IDLE_PROFILE, '--base-image-path', image]);
  await withRunLock({ workspace }, 'run', undefined, async () => undefined);
  for (const path of [dirname(result), image]) rmSync(path, { recursive: true });
  expect(await tb.ok(['destroy'])).toBe('qemu testbed destroyed');
  expect(existsSync(workspace)).toBe(false);
});

test('a second command waits, and is told who holds the workspace', async () => {
  const { files, tb } = await onOwnImage();
  const release = await acquireLock(
    { folder: files.lock, subject: 'it', purpose: 'start', waitMs: 0 },
    {},
  );
  const waiting = tb(['prepare', '--cpus', 3]);
  let said = '';
  waiting.stderr.on('data', (chunk) => (said += chunk));
  await eventually(() => said).toContain(`Waiting for \`start\` (pid ${process.pid})`);
  expect(await tb.ok(['status'])).toContain('state=stopped');
  await release();
  expect((await waiting).exitCode).toBe(0);
});

test('two first prepares at once make one whole workspace', async () => {
  const { folder, files, tb } = ownBed();
  const flags = [
    'prepare',
    '--profile',
    IDLE_PROFILE,
    '--base-image-path',
    put(join(folder, 'i'), tinyDisk()),
  ];
  await Promise.all([tb.ok(flags), tb.ok(flags)]);
  const { stdout } = await execa('ssh-keygen', ['-y', '-f', files.userKey]);
  expect(readFileSync(join(files.seedFolder(3), 'user-data'), 'utf8')).toContain(
    stdout.split(' ')[1],
  );
});

test('prepare refuses to turn the data of one cluster into another, and a binary that cannot run', async () => {
  const { workspace, folder } = await onOwnImage();
  await expect(Testbed.prepare({ workspace, replicas: 5 })).rejects.toThrow(
    refusal('state', '--replicas 3', 'destroy'),
  );
  await expect(Testbed.prepare({ workspace, profile: 'etcd' })).rejects.toThrow(
    refusal('state', '--profile idle'),
  );
  const localClusterBin = put(join(folder, 'mac'), Buffer.from('cffaedfe0c000001', 'hex'));
  await expect(
    Testbed.prepare({ workspace: join(folder, 'new'), localClusterBin }),
  ).rejects.toThrow(refusal('input', 'Mach-O'));
});

test("a workspace of AllocDB's own tool keeps its key and overlays, and gains the rest", async () => {
  const { folder, workspace, files, tb } = ownBed();
  const image = put(join(folder, 'base.img'), tinyDisk());
  const keys = {
    version: 1,
    workspace_root: workspace,
    arch: 'x86_64',
    base_image_url: 'http://127.0.0.1:1/i',
    base_image_path: image,
    local_cluster_binary_path: STAND_IN,
  };
  put(
    files.layout,
    Object.entries(keys)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(''),
  );
  for (const path of [files.userKey, files.overlay(1)]) rmSync(put(path, ''));
  await execa('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', files.userKey]);
  await execa('qemu-img', ['create', '-f', 'qcow2', '-b', image, '-F', 'raw', files.overlay(1)]);
  const theirs = () =>
    [files.userKey, files.overlay(1)].map((path) => readFileSync(path, 'base64'));
  const before = theirs();
  expect(await tb.ok(['prepare'])).toContain(`base_image=${image}\n`);
  expect(theirs()).toEqual(before);
  expect([existsSync(files.dataDisk(1)), existsSync(files.seedIso(1))]).toEqual([true, true]);

  // A guest as that tool launches one, held before its first instruction.
  const args = [
    '-S',
    '-nodefaults',
    '-display',
    'none',
    '-pidfile',
    files.pidFile(1),
    '-drive',
    `if=virtio,file=${files.overlay(1)}`,
  ];
  const qemu = execa('qemu-system-x86_64', args, { reject: false });
  onTestFinished(() => void qemu.kill());
  await eventually(() => tb.ok(['status'])).toContain(
    'guest=allocdb-replica-1 kind=replica state=running',
  );
  await tb.ok(['stop']);
  expect((await qemu).signal).toBe('SIGKILL');
});
