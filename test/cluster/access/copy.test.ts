import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { place, writeOutput } from '../../../src/cluster/access/destination.js';
import { pack } from '../../../src/cluster/access/pack.js';
import { script } from '../../../src/machines/ssh/scripts.js';
import { put, refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

// The guest's script and the yardstick, `cp -R`, need GNU's tools.
const hasGnuTools = process.platform === 'linux';
const sh = (line, cwd) => execa('sh', ['-ec', line], { cwd, reject: false });
const LISTING = 'find . -printf "%p %y %m %n %l\\n" | sort; grep -r "" . | sort';

async function receive(from, to, answer = 'commit\n') {
  const name = basename(from);
  const input = Buffer.concat([await buffer(pack(dirname(from), name)), Buffer.from(answer)]);
  const args = ['copy', name, to, name, fs.statSync(from).isFile() ? 'file' : 'folder'];
  return execa('sh', ['-c', script('receive'), 'receive', ...args], { input });
}

const DIRECTIONS = {
  'into a guest': receive,
  'to the host': (from, to) => place(from, join(to, basename(from))),
};

describe.runIf(hasGnuTools).each(Object.entries(DIRECTIONS))('a copy %s', (_, copy) => {
  const file = 'echo new >from/x';
  const tree =
    'mkdir -p from/x/d from/x/e; echo 1 >from/x/d/f; echo 2 >"from/x/.a b"; ln -s d from/x/l';
  test.each([
    ['a file onto nothing', file, ':'],
    ['a file onto a file', file, 'echo older >x; chmod 750 x'],
    ['a file onto a hard link', file, 'echo older >x; ln x y'],
    ['a file onto a symlink', file, 'echo older >y; ln -s y x'],
    ['a file onto a symlink to a device', file, 'ln -s /dev/null x'],
    ['a file onto a dangling symlink', file, 'ln -s nowhere x'],
    ['a file onto a folder', file, 'mkdir x'],
    ['a folder onto nothing', tree, ':'],
    ['a folder onto a file', tree, 'echo old >x'],
    ['a folder onto a symlink to a folder', tree, 'mkdir y; ln -s y x'],
    [
      'a folder onto a folder',
      tree,
      'mkdir -pm 700 x/d; echo 0 >x/k; ln -s ../k x/d/f; ln -s k x/l',
    ],
  ])('of %s does what cp -R does', async (_, source, destination) => {
    const outcomes = [];
    for (const how of [(from, to) => execa('cp', ['-R', from, to]), copy]) {
      const folder = scratchFolder();
      await sh(`umask 022; mkdir from to; ${source}; cd to; ${destination}`, folder);
      const copied = how(join(folder, 'from', 'x'), join(folder, 'to'));
      const ok = await copied.then(
        () => true,
        () => false,
      );
      outcomes.push({ ok, listing: (await sh(LISTING, join(folder, 'to'))).stdout });
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
  });
});

test.runIf(hasGnuTools)('a guest changes nothing without the word to commit', async () => {
  const folder = scratchFolder();
  const from = put(join(folder, 'from', 'x'), 'new');
  const to = put(join(folder, 'to', 'x'), 'old');
  await expect(receive(from, to, '')).rejects.toMatchObject({ exitCode: 1, stdout: 'staged' });
  expect([fs.readFileSync(to, 'utf8'), fs.readdirSync(dirname(to))]).toEqual(['old', ['x']]);
});

test.runIf(hasGnuTools)('the word is found after an archive of any length', async () => {
  for (const size of [0, 8192, 8704, 9216, 9728, 3_000_001]) {
    const folder = scratchFolder();
    await receive(put(join(folder, 'x'), Buffer.alloc(size, 'x')), join(folder, 'y'));
    expect(fs.statSync(join(folder, 'y')).size).toBe(size);
  }
});

test('hard links are packed, each with its content', async () => {
  const folder = scratchFolder();
  for (const pair of [1, 2, 3, 4])
    fs.linkSync(put(join(folder, 'x', `a${pair}`), 'content'), join(folder, 'x', `b${pair}`));
  const input = await buffer(pack(folder, 'x'));
  expect((await execa('tar', ['-xOf', '-'], { input })).stdout).toBe('content'.repeat(8));
});

test("a symlink from an earlier copy cannot lead a guest's file out of the folder", async () => {
  const folder = scratchFolder();
  const outside = put(join(folder, 'outside'), 'mine');
  put(join(folder, 'staged', 'link'), 'theirs');
  fs.mkdirSync(join(folder, 'copy'));
  fs.symlinkSync(outside, join(folder, 'copy', 'link'));
  await expect(place(join(folder, 'staged'), join(folder, 'copy'))).rejects.toThrow(
    refusal('input', 'leads out of'),
  );
  expect(fs.readFileSync(outside, 'utf8')).toBe('mine');
});

test('an output goes through a symlink whole or not at all, and into a pipe as it comes', async () => {
  const folder = scratchFolder();
  const real = put(join(folder, 'real'), 'old');
  const link = join(folder, 'link');
  const pipe = join(folder, 'pipe');
  fs.symlinkSync('real', link);
  const write = async (file) => void file.write('new');
  const broken = (file) => write(file).then(() => Promise.reject(new Error('cut off')));
  await expect(writeOutput(link, broken)).rejects.toThrow('cut off');
  expect(fs.readFileSync(real, 'utf8')).toBe('old');
  await writeOutput(link, write);
  expect([fs.readFileSync(real, 'utf8'), fs.readlinkSync(link)]).toEqual(['new', 'real']);

  await execa('mkfifo', [pipe]);
  const [{ stdout }] = await Promise.all([execa('cat', [pipe]), writeOutput(pipe, write)]);
  expect([stdout, fs.statSync(pipe).isFIFO()]).toEqual(['new', true]);
  await expect(writeOutput(folder, write)).rejects.toThrow(refusal('input', 'is a folder'));
  expect(fs.readdirSync(folder).sort()).toEqual(['link', 'pipe', 'real']);
});
