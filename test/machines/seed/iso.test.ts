import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { quote } from '../../../src/util/shell.js';
import { findTool } from '../../../src/util/tools.js';
import { buildIso, findIsoBuilder } from '../../../src/machines/seed/iso.js';
import { bareHost, put, refusal } from '../../support/bare-host.js';

const SECTOR = 2048;
const FILES = [
  'meta-data',
  'network-config',
  'user-data',
  'payload/A=b c.é',
  'a/b/c/d/e/f/g/h/i/j',
];

function seed(root) {
  const folder = join(root, '-a=b, c:"é\\', 'seed');
  for (const name of FILES) put(join(folder, name), `this is ${name}`);
  return { folder, output: join(dirname(folder), 'x=y.img') };
}

test.for(['genisoimage', 'xorriso'])('%s makes a private cidata ISO', async (name, { skip }) => {
  const real = findTool(name);
  const reader = findTool('isoinfo');
  skip(real === undefined || reader === undefined, `${name} or isoinfo is not installed`);
  const host = bareHost();
  host.standIn(name, `umask 0; exec ${quote(real)} "$@"`);
  const { folder, output } = seed(host.folder);
  await buildIso(folder, output);
  expect(readFileSync(output).toString('latin1', 16 * SECTOR + 40, 16 * SECTOR + 47)).toBe(
    'cidata ',
  );
  for (const file of FILES) {
    const read = (names) =>
      String(execFileSync(reader, ['-i', output, ...names, '-x', `/${file}`]));
    expect(read(['-R'])).toBe(`this is ${file}`);
    if (!file.includes('é')) expect(read(['-J'])).toBe(`this is ${file}`);
  }
  expect(statSync(output).mode & 0o777).toBe(0o600);
  expect(readdirSync(dirname(output)).sort()).toEqual(['seed', 'x=y.img']);
});

test('hdiutil is asked for ISO and Joliet alone, under a name that it will not change', async () => {
  const host = bareHost();
  const calls = host.standIn('hdiutil', 'cat user-data > "${7%.iso}.iso"');
  const { folder, output } = seed(host.folder);
  await buildIso(folder, output, undefined, 'darwin');
  expect(calls().map((args) => args.toSpliced(6, 1).join(' '))).toEqual([
    'makehybrid -iso -joliet -default-volume-name cidata -o .',
  ]);
  expect(readFileSync(output, 'utf8')).toBe('this is user-data');
});

test('builders are taken in order, and hdiutil only on macOS', async () => {
  const host = bareHost();
  const { folder, output } = seed(host.folder);
  await expect(buildIso(folder, output)).rejects.toThrow(refusal('prerequisite', 'ISO builder'));
  for (const name of ['xorriso', 'genisoimage', 'mkisofs']) {
    host.standIn(name);
    expect([findIsoBuilder('linux'), findIsoBuilder('darwin')]).toEqual([name, name]);
  }
  host.standIn('hdiutil');
  expect([findIsoBuilder('linux'), findIsoBuilder('darwin')]).toEqual(['mkisofs', 'hdiutil']);
});

test('a builder that fails halfway leaves the old ISO, and nothing else', async () => {
  const host = bareHost();
  host.standIn('hdiutil', 'echo half > "$7"; echo "No space left on device" >&2; exit 1');
  const { folder, output } = seed(host.folder);
  put(output, 'old');
  await expect(buildIso(folder, output, undefined, 'darwin')).rejects.toThrow(
    refusal('host', 'hdiutil failed', 'disk space'),
  );
  expect(readFileSync(output, 'utf8')).toBe('old');
  expect(readdirSync(dirname(output)).sort()).toEqual(['seed', 'x=y.img']);
});
