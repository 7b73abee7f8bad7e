import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { listProcesses } from '../../src/util/processes.js';
import { IDLE_PROFILE } from '../support/beds.js';
import { CLI } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const SOCKETS = `/tmp/allocdb-testbed-${process.getuid()}`;

/** A mount namespace of the test's own, with a small tmpfs for the disk and one for what is ours of /tmp. */
async function smallHost(skip) {
  skip(
    (await execa('unshare', ['-m', 'true'], { reject: false })).failed,
    'mounting is not allowed',
  );
  const disk = join(scratchFolder(), 'disk');
  for (const folder of [disk, SOCKETS]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  const holder = execa('unshare', ['-m', 'sh', '-c', 'echo; exec cat'], { reject: false });
  await once(holder.stdout, 'data');
  const inside = (words, env = {}) =>
    execa('nsenter', ['-m', '-t', String(holder.pid), ...words.map(String)], {
      env: { TMPDIR: SOCKETS, ...env },
      stdin: 'ignore',
      reject: false,
    });
  const shell = async (line) => (await inside(['sh', '-c', line])).stdout;
  await shell(`mount -t tmpfs -o size=900m,nr_inodes=600 disk ${disk}`);
  await shell(`mount -t tmpfs -o size=20m,nr_inodes=200,mode=700 tmp ${SOCKETS}`);
  const run = (args, env?) => inside([process.execPath, CLI, ...args], env);
  const tb = (...args) => run([...args, '--workspace', join(disk, 'bed')]);
  onTestFinished(async () => {
    await shell(`rm -rf ${disk}/filler ${SOCKETS}/filler`);
    await tb('destroy');
    holder.kill();
  });
  const fill = async (what) => {
    for (const folder of [disk, SOCKETS].map((mount) => join(mount, 'filler'))) {
      await shell(`mkdir -p ${folder}; cat /dev/zero >>${folder}/bytes`);
      if (what === 'inodes') await shell(`while mktemp -p ${folder}; do :; done`);
      expect(await shell(`echo more >${dirname(folder)}/more || echo full`)).toBe('full');
    }
  };
  return { disk, run, tb, fill, shell };
}

const succeeds = (result) =>
  expect([result.exitCode, result.stderr]).toEqual([0, expect.any(String)]);

test.for(['bytes', 'inodes'])(
  'with no %s left, whatever frees space or stops guests works',
  async (what, { skip }) => {
    const { disk, run, tb, fill, shell } = await smallHost(skip);
    succeeds(await tb('up', '--profile', IDLE_PROFILE, '--replicas', 1, '--ssh-port', 'auto'));
    succeeds(await tb('snapshot', 'save', 'big'));
    succeeds(await tb('fault', 'partition', 'control', 1));
    succeeds(await tb('fault', 'disk-slow', 1, '--iops', 50));
    succeeds(await tb('fault', 'pause', 1));
    const pids = JSON.parse((await tb('status', '--json')).stdout).guests.map(({ pid }) => pid);
    const image = join(disk, 'cache', 'images', 'download-0a');
    await shell(`mkdir -p ${image} && echo unused >${image}/image`);

    await fill(what);
    succeeds(await tb('fault', 'heal'));
    expect(JSON.parse((await tb('fault', 'list', '--json')).stdout)).toEqual([]);
    // Or the next supervisor would bring them back.
    expect(JSON.parse(await shell(`cat ${disk}/bed/qemu/run/faults.json`)).faults).toEqual([]);

    await fill(what);
    succeeds(await run(['image', 'prune'], { ALLOCDB_TESTBED_CACHE: join(disk, 'cache') }));
    expect(await shell(`ls ${dirname(image)}`)).toBe('');

    await fill(what);
    succeeds(await tb('snapshot', 'delete', 'big'));
    expect(await shell(`ls -A ${disk}/bed/qemu/snapshots`)).toBe('initial');

    await fill(what);
    const stopped = await tb('stop');
    succeeds(stopped);
    expect(stopped.stderr).not.toContain('no shutdown');
    expect(listProcesses().filter(({ pid, command }) => pids.includes(pid) && command)).toEqual([]);

    await fill(what);
    succeeds(await tb('snapshot', 'delete', 'initial'));
    await fill(what);
    succeeds(await tb('destroy'));
    expect(await shell(`ls ${disk}`)).not.toContain('bed');
  },
);
