import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hostArch } from '../../../src/util/arch.js';
import { checkRunsInGuest } from '../../../src/machines/images/binary-check.js';
import { put, refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';
import { tinyElf } from './tiny-elf.js';

const LEAN = { arch: 'x86_64', glibc: '2.36', libraries: ['libc.so.6', 'libm.so.6'] };
const CLOUD = { arch: 'x86_64' };
const MUSL = '/lib/ld-musl-x86_64.so.1';

const hex = (text) => Buffer.from(text, 'hex');
const dynamic = (more?) =>
  tinyElf({ loader: '/lib64/ld-linux-x86-64.so.2', libraries: ['libc.so.6'], ...more });
const check = (content, guest = LEAN) =>
  checkRunsInGuest(put(join(scratchFolder(), 'program'), content), guest);

test.each([
  ['a static program', tinyElf()],
  ['an older glibc', dynamic({ versions: ['GLIBC_2.4', 'GLIBC_2.36', 'GLIBC_ABI_DT_RELR'] })],
  ['a weak need', dynamic({ versions: ['GLIBC_2.39?', 'GCC_3.0', 'GLIBCXX_3.4'] })],
  ['a script', '#!/bin/sh\nprintf "\r\n"\n'],
  ['a Java class', hex('cafebabe00000041')],
  ['text that begins with MZ', 'MZ'.padEnd(100)],
  ['data with CRLF', '# a\r\n'],
  ['an empty file', ''],
])('%s passes', async (_, content) => {
  await expect(check(content)).resolves.toBeUndefined();
});

test.each([
  ['Mach-O', hex('cffaedfe0c000001'), 'x86_64-unknown-linux-musl'],
  ['Mach-O', hex('cafebabe00000002'), 'Linux'],
  ['Windows', `${'MZ'.padEnd(60)}\x40\0\0\0PE\0\0`, 'Linux'],
  ['for aarch64', tinyElf({ machine: 183 }), '--arch'],
  ['for 32-bit x86,', tinyElf({ machine: 3 }).fill(1, 4, 5), 'Linux'],
  ['for FreeBSD', tinyElf().fill(9, 7, 8), 'Linux'],
  [MUSL, dynamic({ loader: MUSL }), 'statically'],
  ['/nix/store', dynamic({ loader: '/nix/store/a/lib/ld-linux-x86-64.so.2' }), 'patchelf'],
  ['carriage return', '#!/bin/sh\r\necho\r\n', 'LF'],
  ['byte-order mark', '\ufeff#!/bin/sh\n', 'UTF-8'],
  ['cut off', '\x7fELF', 'again'],
  ['cut off', dynamic().subarray(0, 40), 'again'],
  ['cut off', dynamic().subarray(0, -1), 'again'],
])('both kinds of image refuse: %s', async (message, content, hint) => {
  for (const guest of [LEAN, CLOUD]) {
    await expect(check(content, guest)).rejects.toThrow(refusal('input', message, hint));
  }
});

test.each([
  [
    'needs glibc 2.100, and the guests have 2.36',
    { versions: ['GLIBC_2.38', 'GLIBC_2.100', 'GLIBC_2.4'] },
  ],
  ['needs libssl.so.3, libz.so.1,', { libraries: ['libssl.so.3', 'libc.so.6', 'libz.so.1'] }],
])('only the lean image, whose content is known, says it %s', async (message, needs) => {
  await expect(check(dynamic(needs))).rejects.toThrow(refusal('input', message));
  await expect(check(dynamic(needs), CLOUD)).resolves.toBeUndefined();
});

test('musl passes where the image has it', async () => {
  const guest = { ...LEAN, libraries: ['ld-musl-x86_64.so.1', 'libc.so'] };
  const program = dynamic({ loader: MUSL, libraries: ['libc.so'] });
  await expect(check(program, guest)).resolves.toBeUndefined();
});

test('a folder and a missing file are named', async () => {
  const folder = scratchFolder();
  await expect(checkRunsInGuest(folder, LEAN)).rejects.toThrow(refusal('input', 'not a file'));
  await expect(checkRunsInGuest(`${folder}/x`, LEAN)).rejects.toThrow(
    refusal('input', 'not exist'),
  );
});

test('a program too large for any buffer is checked', async () => {
  const path = put(join(scratchFolder(), 'program'), dynamic({ versions: ['GLIBC_2.39'] }));
  truncateSync(path, 5 * 2 ** 30);
  await expect(checkRunsInGuest(path, LEAN)).rejects.toThrow(refusal('input', 'glibc 2.39'));
});

test("the host's own shell is read as its linker wrote it", async ({ skip }) => {
  skip(!process.report.getReport().header.glibcVersionRuntime, 'this host has no glibc');
  const shell = readFileSync('/bin/sh');
  const arch = hostArch();
  await expect(check(shell, { arch, glibc: '9.0' })).resolves.toBeUndefined();
  await expect(check(shell, { arch, glibc: '2.1' })).rejects.toThrow(/needs glibc 2\.\d\d/);
  await expect(check(shell, { arch, libraries: [] })).rejects.toThrow('libc.so.6');
  await expect(check(shell.subarray(0, -1), { arch })).rejects.toThrow('cut off');
});

test('damage anywhere gives a pass or a refusal, never a crash', async () => {
  const path = join(scratchFolder(), 'program');
  const changes = fc.array(fc.tuple(fc.nat(0x240), fc.nat(255)), { minLength: 1, maxLength: 12 });
  const property = fc.asyncProperty(changes, (pairs) => {
    const program = dynamic({ versions: ['GLIBC_2.4', 'GLIBC_2.34'] });
    for (const [at, byte] of pairs) program[at] = byte;
    return checkRunsInGuest(put(path, program), LEAN).catch((error) => error.code === 'input');
  });
  await fc.assert(property, { seed: 13, numRuns: 500 });
});
