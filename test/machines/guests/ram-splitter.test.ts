import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RamSplitter } from '../../../src/machines/guests/qmp/ram-splitter.js';
import { scratchFolder } from '../../support/scratch.js';

// test/vm/migration.test.ts tries QEMU's own streams.
const PAGE = 4096;
const text = (latin1) => Buffer.from(latin1, 'latin1');
const word = (value) => Buffer.from(value.toString(16).padStart(16, '0'), 'hex');
const name = (block) => text(String.fromCharCode(block.length) + block);
const content = (...fills) => Buffer.concat(fills.map((fill) => Buffer.alloc(PAGE, fill)));
const page = (index, fill, block?) =>
  Buffer.concat([
    word(index * PAGE + (fill ? 0x08 : 0x02) + (block ? 0 : 0x20)),
    ...(block ? [name(block)] : []),
    fill ? content(fill) : text('\0'),
  ]);
const END = Buffer.concat([word(0x10), text('\x7e\0\0\0\x02')]);
const stream = (...pages) =>
  Buffer.concat([
    text('QEVM\0\0\0\x03\x07\0\0\0\x03q35\x01\0\0\0\x02\x03ram\0\0\0\0\0\0\0\x04'),
    word(6 * PAGE + 0x04),
    name('pc.ram'),
    word(4 * PAGE),
    name('pc.bios'),
    word(2 * PAGE),
    END,
    text('\x08\0\x0c\0\0\x02\0\0\0\x02'),
    ...pages,
    END,
    text('\x04 the devices'),
  ]);

function split(input, size, existing?) {
  const path = join(scratchFolder(), 'ram');
  if (existing) writeFileSync(path, existing);
  const splitter = new RamSplitter({ path, existing: existing !== undefined });
  const chunks = Array.from({ length: Math.ceil(input.length / size) }, (_, index) =>
    input.subarray(index * size, (index + 1) * size),
  );
  const reused = Buffer.alloc(size);
  const kept = chunks.map((chunk) => splitter.push(reused.subarray(0, chunk.copy(reused))));
  const rest = Buffer.concat([...kept, splitter.end()]);
  splitter.close();
  return [splitter.block, rest.toString('hex'), readFileSync(path).toString('hex')];
}
const expected = (rest, ram) => [
  { name: 'pc.ram', bytes: 4 * PAGE },
  rest.toString('hex'),
  ram.toString('hex'),
];

const FIRST = page(0, 1, 'pc.ram');
const BIOS = [page(0, 8, 'pc.bios'), page(1, 9)];

test.each([1, 7, 4100, 5000, 100_000])(
  'in chunks of %i bytes, main memory goes to the file',
  (size) => {
    const again = [page(1, 5, 'pc.ram'), page(3, 0)];
    const input = stream(FIRST, page(1, 2), page(2, 0), page(3, 4), ...BIOS, ...again);
    expect(split(input, size)).toEqual(
      expected(stream(FIRST, ...BIOS, ...again), content(1, 2, 0, 4)),
    );
  },
);

test('with an existing file, the pages that differ from it stay in the stream', () => {
  const base = content(1, 2, 3, 0);
  const input = stream(FIRST, page(1, 2), page(2, 0), page(3, 4));
  expect(split(input, 5000, base)).toEqual(expected(stream(FIRST, page(2, 0), page(3, 4)), base));
});

test('from a record that is not known, everything passes through', () => {
  const unknown = [word(2 * PAGE + 0x60), page(3, 4)];
  expect(split(stream(FIRST, page(1, 2), ...unknown), 5000)).toEqual(
    expected(stream(FIRST, ...unknown), content(1, 2, 0, 0)),
  );
  for (const other of [text('short'), content(1, 2)])
    expect(split(other, 1000)).toEqual([undefined, other.toString('hex'), '']);
});
