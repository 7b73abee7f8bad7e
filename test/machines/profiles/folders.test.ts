// `files.from` with a folder. test/vm/deploy.test.ts installs one in a guest.
import { chmodSync, cpSync, mkdirSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa, execaSync } from 'execa';
import { describe, expect, it } from 'vitest';
import { checkPrograms } from '../../../src/cluster/prepare/choose-image.js';
import { hashPath, listFolder } from '../../../src/machines/profiles/host-folder.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { writeSeedFolder } from '../../../src/machines/seed/build.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';
import { load, MINIMAL, refusal, writeProfile } from './support.js';

const FOLDER = '{ from: app, to: /opt/app }';
const beside = { 'app/bin/kv': '', 'app/logs/README': '', 'app/kv.conf': '' };
const profileWith = (files, more = '') =>
  `${MINIMAL}files:\n${files.map((file) => `  - ${file}\n`).join('')}${more}`;

describe('a profile', () => {
  it('may put further files, folders, its log and its data beside what a folder holds', async () => {
    const files = [
      '{ content: a, to: /opt/app/bin/more }',
      FOLDER,
      '{ from: app, to: /opt/app/2 }',
    ];
    const more =
      'folders: [/opt/app/logs]\nlogFile: /opt/app/logs/out\ndataFolder: /opt/app/data\n';
    const { replicas } = await load(profileWith(files, more), { beside });
    expect(replicas[0].files.map(({ to }) => to)).toEqual([
      '/opt/app/bin/more',
      '/opt/app',
      '/opt/app/2',
    ]);
  });

  it.each([
    [['{ from: app, to: /opt/app, mode: 600 }'], '', '6: files[0].mode: app is a folder'],
    [['{ from: app, to: /usr/local }'], '', '6: files[0].to: expected a place of the service'],
    [['{ from: app, to: /var/lib/kv/replica-1/a }'], '', 'outside the data folder'],
    [[FOLDER, FOLDER], '', '7: files[1].to: /opt/app clashes with /opt/app '],
    [[FOLDER, '{ content: a, to: /opt/app/kv.conf }'], '', '7: files[1].to: /opt/app/kv.conf c'],
    [[FOLDER, '{ content: a, to: /opt/app/kv.conf/a }'], '', 'clashes with /opt/app/kv.conf '],
    [['{ content: a, to: /opt/app/bin }', FOLDER], '', '7: files[1].to: /opt/app/bin clashes'],
    [[FOLDER], 'dataFolder: /opt/app/logs\n', '6: files[0].to: /opt/app/logs clashes'],
    [[FOLDER], 'logFile: /opt/app/logs/README\n', '/opt/app/logs/README clashes'],
    [[FOLDER], 'folders: [/opt/app/kv.conf]\n', '/opt/app/kv.conf clashes'],
  ])('refuses %j %s', async (files, more, message) => {
    expect(await refusal(profileWith(files, more), { beside })).toContain(message);
  });

  it.each([
    ['a link that leaves it', (app) => symlinkSync('../../x', `${app}/bin/l`), 'is outside the'],
    ['an absolute link into it', (app) => symlinkSync(`${app}/bin`, `${app}/l`), 'another path'],
    ['a pipe', (app) => execaSync('mkfifo', [`${app}/pipe`]), 'pipe is not a file'],
    ['a line break in a name', (app) => put(`${app}/a\nb`, ''), 'control character'],
    ['a workspace', (app) => put(`${app}/qemu/id`, ''), "a testbed's workspace"],
  ])('names the line of a folder with %s', async (_, add, message) => {
    const profile = writeProfile(profileWith([FOLDER]), beside);
    add(join(dirname(profile), 'app'));
    await expect(loadService({ profile, replicas: 3 })).rejects.toThrow(
      new RegExp(`p.yaml:6: files\\[0\\].from: .*${message}`),
    );
  });

  it('takes a folder for `from`, and not for a binary', async () => {
    const guest = { arch: 'x86_64', image: 'lean' };
    await checkPrograms(await load(profileWith([FOLDER]), { beside }), guest);
    const service = await load(`${MINIMAL}binaries: { kv: app }\n`, { beside });
    await expect(checkPrograms(service, guest)).rejects.toThrow('app is not a file');
  });
});

describe('a folder', () => {
  function folderWith(files) {
    const root = join(scratchFolder(), 'app');
    for (const [name, content] of Object.entries(files)) put(join(root, name), content);
    return root;
  }

  it('leaves out repositories and workspaces', async () => {
    const root = folderWith({ '.git/HEAD': '', '.testbed/qemu/id': '', '.env': '', 'qemu/a': '' });
    expect((await listFolder(root)).map(({ path }) => path)).toEqual(['.env', 'qemu', 'qemu/a']);
  });

  it('has limits', async () => {
    const root = folderWith({ a: 'aa', 'b/c': 'cc' });
    expect(await listFolder(root, { entries: 3, bytes: 4 })).toHaveLength(3);
    await expect(listFolder(root, { entries: 2, bytes: 4 })).rejects.toThrow('more than 2 files');
    await expect(listFolder(root, { entries: 3, bytes: 3 })).rejects.toThrow('GiB');
  });

  it('has a digest of what a guest gets, wherever it is and whatever the umask was', async () => {
    const files = { a: 'a', 'b/c': 'c' };
    const digestAfter = async (change) => {
      const root = folderWith(files);
      change(root);
      return hashPath(root);
    };
    const usual = await digestAfter(() => {});
    expect(await digestAfter((root) => chmodSync(`${root}/a`, 0o600))).toBe(usual);
    expect(await digestAfter((root) => utimesSync(`${root}/a`, 1, 1))).toBe(usual);
    const changed = await Promise.all(
      [
        (root) => chmodSync(`${root}/a`, 0o700),
        (root) => writeFileSync(`${root}/b/c`, 'd'),
        (root) => cpSync(`${root}/a`, `${root}/e`),
        (root) => mkdirSync(`${root}/e`),
        (root) => symlinkSync('a', `${root}/e`),
        (root) => symlinkSync('b', `${root}/e`),
      ].map(digestAfter),
    );
    expect(new Set([usual, ...changed]).size).toBe(7);
  });

  it('goes into a seed as a tar that unpacks to the same', async () => {
    const long = `${'d'.repeat(200)}/${'f'.repeat(200)}`;
    const root = folderWith({ [long]: 'x'.repeat(513), 'a b': '', block: 'y'.repeat(512) });
    put(join(root, 'run'), '#!/bin/sh\n', 0o700);
    symlinkSync(long, join(root, 'link'));
    mkdirSync(join(root, 'empty'));
    const seed = scratchFolder();
    const unpacked = scratchFolder();
    await writeSeedFolder(seed, { 'files/0': { hostPath: root } });
    await execa('tar', ['-C', unpacked, '-xf', join(seed, 'files/0')]);
    expect(await hashPath(unpacked)).toBe(await hashPath(root));
  });
});
