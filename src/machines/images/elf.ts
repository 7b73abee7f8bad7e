import { readRange } from '../../util/files.js';

/** What a 64-bit little-endian ELF file asks of the system that runs it. */
export interface ElfNeeds {
  /** The path of its dynamic loader. A static program has none. */
  loader?: string;
  libraries: string[];
  /** The symbol versions that it cannot do without, such as `GLIBC_2.34`. */
  versions: string[];
}

interface Segment {
  type: number;
  offset: number;
  address: number;
  bytes: number;
}

type Read = (offset: number, length: number) => Promise<Buffer>;

const PT_LOAD = 1;
const PT_DYNAMIC = 2;
const PT_INTERP = 3;
const DT_NEEDED = 1;
const DT_STRTAB = 5;
const DT_VERNEED = 0x6ffffffe;
const VER_FLG_WEAK = 2;
const SEGMENT_BYTES = 56;

/** Far above any real program, so that a damaged one costs little time and memory. */
const MAX_ENTRIES = 4096;
const MAX_NAME_BYTES = 4096;

class Damaged extends Error {}

/** Reads the headers alone. Undefined if they contradict themselves or point past the file's end. */
export async function readElfNeeds(path: string, size: number): Promise<ElfNeeds | undefined> {
  let reads = 0;
  const read: Read = (offset, length) => {
    if (offset + length > size || length < 0 || ++reads > MAX_ENTRIES) throw new Damaged();
    return readRange(path, offset, length);
  };
  try {
    return await needsOf(read, size);
  } catch (error) {
    if (error instanceof Damaged) return undefined;
    throw error;
  }
}

async function needsOf(read: Read, size: number): Promise<ElfNeeds> {
  const segments = await segmentsOf(read, size);
  const text = async (offset: number): Promise<string> => {
    const bytes = await read(offset, Math.min(MAX_NAME_BYTES, size - offset));
    if (!bytes.includes(0)) throw new Damaged();
    return bytes.toString('utf8', 0, bytes.indexOf(0));
  };
  const interpreter = segments.find(({ type }) => type === PT_INTERP);
  const loader = interpreter && (await text(interpreter.offset));
  const entries = await dynamicEntries(read, segments);
  const values = (wanted: number): number[] =>
    entries.filter(([tag]) => tag === wanted).map(([, value]) => value);
  const name = (index: number): Promise<string> =>
    text(fileOffset(segments, values(DT_STRTAB)[0]) + index);
  const needs: ElfNeeds = { loader, libraries: [], versions: [] };
  for (const index of values(DT_NEEDED)) needs.libraries.push(await name(index));
  for (const address of values(DT_VERNEED)) {
    for await (const library of chain(read, fileOffset(segments, address))) {
      const first = library.offset + library.record.readUInt32LE(8);
      for await (const { record } of chain(read, first)) {
        if (record.readUInt16LE(4) & VER_FLG_WEAK) continue;
        needs.versions.push(await name(record.readUInt32LE(8)));
      }
    }
  }
  return needs;
}

/** Those that take up room in the file. */
async function segmentsOf(read: Read, size: number): Promise<Segment[]> {
  const header = await read(0, 64);
  const count = header.readUInt16LE(56);
  // Linkers put the section headers last, so they are the first thing that a cut takes.
  const sectionsEnd = word(header, 40) + header.readUInt16LE(58) * header.readUInt16LE(60);
  if (sectionsEnd > size) throw new Damaged();
  if (count > 0 && header.readUInt16LE(54) !== SEGMENT_BYTES) throw new Damaged();
  const table = await read(word(header, 32), count * SEGMENT_BYTES);
  const segments = Array.from({ length: count }, (_, index) => index * SEGMENT_BYTES)
    .map((at) => ({
      type: table.readUInt32LE(at),
      offset: word(table, at + 8),
      address: word(table, at + 16),
      bytes: word(table, at + 32),
    }))
    .filter(({ bytes }) => bytes > 0);
  if (segments.some(({ offset, bytes }) => offset + bytes > size)) throw new Damaged();
  return segments;
}

async function dynamicEntries(read: Read, segments: Segment[]): Promise<[number, number][]> {
  const dynamic = segments.find(({ type }) => type === PT_DYNAMIC);
  if (dynamic === undefined) return [];
  const table = await read(dynamic.offset, Math.min(dynamic.bytes, MAX_ENTRIES * 16));
  const entries: [number, number][] = [];
  for (let at = 0; at + 16 <= table.length && word(table, at) !== 0; at += 16) {
    entries.push([word(table, at), word(table, at + 8)]);
  }
  return entries;
}

/** Both kinds of version record have 16 bytes, and end with the distance to the next. */
async function* chain(
  read: Read,
  first: number,
): AsyncGenerator<{ offset: number; record: Buffer }> {
  for (let offset = first, distance = 1; distance !== 0; offset += distance) {
    const record = await read(offset, 16);
    yield { offset, record };
    distance = record.readUInt32LE(12);
  }
}

function fileOffset(segments: Segment[], wanted = NaN): number {
  const segment = segments.find(
    ({ type, address, bytes }) => type === PT_LOAD && wanted >= address && wanted < address + bytes,
  );
  if (segment === undefined) throw new Damaged();
  return segment.offset + (wanted - segment.address);
}

function word(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}
