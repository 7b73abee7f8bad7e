const BASE = 0x400000;
const DYNAMIC = 0x100;
const VERSIONS = 0x200;
const STRINGS = 0x400;
const END = 0x600;

/** The headers of a 64-bit program, with no code. `versions` that end in `?` are weak. */
export function tinyElf({ machine = 62, loader = '', libraries = [], versions = [] } = {}) {
  const elf = Buffer.alloc(END);
  const word = (at, value) => elf.writeBigUInt64LE(BigInt(value), at);
  let used = 1;
  const string = (text) => {
    const index = used;
    used += elf.write(text, STRINGS + index) + 1;
    return index;
  };
  const segments = [[1, 0, END]];
  if (loader) segments.push([3, STRINGS + string(loader), loader.length + 1], [2, DYNAMIC, 0x100]);

  elf.write('\x7fELF\x02\x01\x01', 'latin1');
  elf.writeUInt16LE(2, 16);
  elf.writeUInt16LE(machine, 18);
  word(32, 64);
  elf.writeUInt16LE(56, 54);
  elf.writeUInt16LE(segments.length, 56);
  segments.forEach(([type, offset, bytes], index) => {
    [type, offset, BASE + offset, 0, bytes].forEach((value, field) => {
      word(64 + 56 * index + 8 * field, value);
    });
  });

  const entries = [[5, BASE + STRINGS], ...libraries.map((name) => [1, string(name)])];
  if (versions.length > 0) entries.push([0x6ffffffe, BASE + VERSIONS]);
  entries.flat().forEach((value, index) => word(DYNAMIC + 8 * index, value));
  elf.writeUInt32LE(16, VERSIONS + 8);
  versions.forEach((version, index) => {
    const at = VERSIONS + 16 * (index + 1);
    elf.writeUInt16LE(version.endsWith('?') ? 2 : 0, at + 4);
    elf.writeUInt32LE(string(version.replace('?', '')), at + 8);
    elf.writeUInt32LE(index + 1 < versions.length ? 16 : 0, at + 12);
  });
  return elf;
}
