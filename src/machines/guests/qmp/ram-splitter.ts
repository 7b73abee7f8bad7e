import { closeSync, ftruncateSync, openSync, readSync, statfsSync, writeSync } from 'node:fs';
import type { RamBlock, RamTarget } from '../../qemu/ram.js';

// The migration stream, as QEMU's migration/savevm.c and migration/ram.c write it.
const PAGE = 4096;
const SECTION_PART = 0x02;
const SECTION_END = 0x03;
const COMMAND = 0x08;
const FOOTER = 0x7e;
const ZERO = 0x02;
const SIZES = 0x04;
const DATA = 0x08;
const END_OF_PAGES = 0x10;
const SAME_BLOCK = 0x20;
const FLUSH = 0x200;
/** The name, instance and version in the header of the section that holds memory. */
const RAM_SECTION = Buffer.from('\x03ram\0\0\0\0\0\0\0\x04', 'latin1');
const MAX_HEADER_BYTES = 4096;
const MAX_RECORD_BYTES = 8 + 256 + PAGE;
const MAIN_BLOCKS = ['pc.ram', 'mach-virt.ram'];

const TMPFS = 0x01021994;
const WINDOW_BYTES = 2 ** 20;
const ZERO_PAGE = Buffer.alloc(PAGE);

type State = 'header' | 'sizes' | 'pages' | 'sections' | 'rest';

/**
 * Takes the pages of a guest's main memory out of a migration stream, and leaves them in a file
 * that QEMU can map. With an `existing` file, it takes out only those that the file already holds.
 * What remains is a valid stream, which loads on top of that mapping. From the first record that it
 * does not know, everything passes through, so another format costs only speed.
 */
export class RamSplitter {
  /** Known once the stream has named its main memory. */
  block: RamBlock | undefined;
  private state: State = 'header';
  private sectionId = 0;
  private unsized = 0;
  private inMainBlock = false;
  private seen = new Uint8Array();
  private unread: Buffer = Buffer.alloc(0);
  private readonly fd: number;
  /** On a tmpfs even reading a hole takes room, and with none left QEMU would die of SIGBUS. */
  private readonly leavesHoles: boolean;
  /** A run of the file, as read from it or as yet to be written. */
  private readonly window = Buffer.allocUnsafe(WINDOW_BYTES);
  private windowStart = 0;
  private windowBytes = 0;

  constructor(private readonly target: RamTarget) {
    this.fd = openSync(target.path, target.existing ? 'r' : 'wx', 0o600);
    this.leavesHoles = statfsSync(target.path).type !== TMPFS;
  }

  /** Returns what stays in the stream. The caller may then use `chunk` again. */
  push(chunk: Buffer): Buffer {
    const kept: Buffer[] = [];
    let rest = chunk;
    if (this.unread.length > 0) {
      // Only the record that straddles two chunks is copied.
      const head = chunk.subarray(0, MAX_RECORD_BYTES);
      const left = this.filter(Buffer.concat([this.unread, head]), kept);
      rest =
        left.length <= head.length
          ? chunk.subarray(head.length - left.length)
          : Buffer.concat([left, chunk.subarray(head.length)]);
    }
    this.unread = Buffer.from(this.filter(rest, kept));
    return Buffer.concat(kept);
  }

  /** Returns the last of the stream. */
  end(): Buffer {
    if (!this.target.existing) this.writeWindow();
    return this.unread;
  }

  close(): void {
    closeSync(this.fd);
  }

  /** Adds to `kept` the whole records that stay in the stream, and returns what follows them. */
  private filter(bytes: Buffer, kept: Buffer[]): Buffer {
    let at = 0;
    let keptFrom = 0;
    for (let length; (length = this.next(bytes, at)) !== 0; at += Math.abs(length)) {
      if (length > 0) continue;
      if (at > keptFrom) kept.push(bytes.subarray(keptFrom, at));
      keptFrom = at - length;
    }
    if (at > keptFrom) kept.push(bytes.subarray(keptFrom, at));
    return bytes.subarray(at);
  }

  /** The length of the record at `at`: negative if it is taken out, and 0 if it is not all there. */
  private next(bytes: Buffer, at: number): number {
    if (this.state === 'pages') return this.page(bytes, at);
    if (this.state === 'header') return this.header(bytes);
    if (this.state === 'sizes') return this.size(bytes, at);
    return this.state === 'sections' ? this.section(bytes, at) : bytes.length - at;
  }

  private passRest(bytes: Buffer, at: number): number {
    this.state = 'rest';
    return bytes.length - at;
  }

  private header(bytes: Buffer): number {
    const name = bytes.subarray(0, MAX_HEADER_BYTES).indexOf(RAM_SECTION);
    if (name < 4) return bytes.length < MAX_HEADER_BYTES ? 0 : this.passRest(bytes, 0);
    const at = name + RAM_SECTION.length;
    if (bytes.length < at + 8) return 0;
    this.sectionId = bytes.readUInt32BE(name - 4);
    const word = numberAt(bytes, at);
    if (word % PAGE !== SIZES) return this.passRest(bytes, 0);
    this.state = 'sizes';
    this.unsized = word - SIZES;
    return at + 8;
  }

  private size(bytes: Buffer, at: number): number {
    const end = at + 1 + (bytes[at] ?? 0);
    if (bytes.length < end + 8) return 0;
    const block = { name: bytes.toString('latin1', at + 1, end), bytes: numberAt(bytes, end) };
    this.unsized -= block.bytes;
    if (this.unsized < 0) return this.passRest(bytes, at);
    if (this.unsized === 0) this.state = 'pages';
    if (MAIN_BLOCKS.includes(block.name)) {
      this.block = block;
      this.seen = new Uint8Array(block.bytes / PAGE);
      if (!this.target.existing) ftruncateSync(this.fd, block.bytes);
    }
    return end + 8 - at;
  }

  private section(bytes: Buffer, at: number): number {
    if (bytes.length < at + 5) return 0;
    const type = bytes[at];
    if (type === COMMAND) {
      const length = 5 + bytes.readUInt16BE(at + 3);
      return bytes.length < at + length ? 0 : length;
    }
    const hasPages = type === SECTION_PART || type === SECTION_END;
    if ((!hasPages && type !== FOOTER) || bytes.readUInt32BE(at + 1) !== this.sectionId)
      return this.passRest(bytes, at);
    if (hasPages) this.state = 'pages';
    return 5;
  }

  private page(bytes: Buffer, at: number): number {
    if (bytes.length < at + 8) return 0;
    const word = numberAt(bytes, at);
    const flags = word % PAGE;
    if (word === END_OF_PAGES) this.state = 'sections';
    if (word === END_OF_PAGES || word === FLUSH) return 8;
    const kind = flags & ~SAME_BLOCK;
    const named = (flags & SAME_BLOCK) === 0;
    if (kind !== ZERO && kind !== DATA) return this.passRest(bytes, at);
    const start = at + 8 + (named ? 1 + (bytes[at + 8] ?? 0) : 0);
    const end = start + (kind === DATA ? PAGE : 1);
    if (bytes.length < end) return 0;
    if (kind === ZERO && bytes[start] !== 0) return this.passRest(bytes, at);
    if (named) this.inMainBlock = bytes.toString('latin1', at + 9, start) === this.block?.name;
    if (!this.inMainBlock) return end - at;

    const offset = word - flags;
    // A page that comes again must win over the file.
    if (this.seen[offset / PAGE] !== 0) return end - at;
    this.seen[offset / PAGE] = 1;
    const isInFile =
      kind === DATA ? this.store(offset, bytes, start) : this.store(offset, ZERO_PAGE, 0);
    // Later records count on one that names the block.
    return isInFile && !named ? at - end : end - at;
  }

  /** Whether the file holds this page from now on. Pages come in order, so they go by the run. */
  private store(offset: number, bytes: Buffer, start: number): boolean {
    let at = offset - this.windowStart;
    if (this.target.existing) {
      if (at < 0 || at + PAGE > this.windowBytes) {
        this.windowStart = offset;
        at = 0;
        this.windowBytes = readSync(this.fd, this.window, 0, WINDOW_BYTES, offset);
        if (this.windowBytes < PAGE) return false;
      }
      return this.window.compare(bytes, start, start + PAGE, at, at + PAGE) === 0;
    }
    if (bytes === ZERO_PAGE && this.leavesHoles) return true;
    if (at !== this.windowBytes || at === WINDOW_BYTES) {
      this.writeWindow();
      this.windowStart = offset;
    }
    this.windowBytes += bytes.copy(this.window, this.windowBytes, start, start + PAGE);
    return true;
  }

  private writeWindow(): void {
    // A write that meets a full disk may be short and yet succeed. The next one fails.
    const { fd, window, windowBytes, windowStart } = this;
    for (let done = 0; done < windowBytes;)
      done += writeSync(fd, window, done, windowBytes - done, windowStart + done);
    this.windowBytes = 0;
  }
}

function numberAt(bytes: Buffer, at: number): number {
  return bytes.readUInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}
