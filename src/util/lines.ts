import { Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';

const MAX_UNFINISHED_LINE = 16_384;

/** Splits a byte stream into lines, however it is chunked. */
export class LineSplitter {
  readonly #decoder = new StringDecoder('utf8');
  /** The start of the line that has not ended yet. */
  rest = '';

  /** A line that is longer than `maxLength` is an error, or is cut to that length. */
  constructor(
    private readonly maxLength: number,
    private readonly ifLonger: 'throw' | 'cut' = 'throw',
  ) {}

  /** The lines that `chunk` completes. */
  push(chunk: Buffer): string[] {
    const lines = (this.rest + this.#decoder.write(chunk)).split('\n').map((line) => {
      if (line.length <= this.maxLength || this.ifLonger === 'cut')
        return line.slice(0, this.maxLength);
      throw new RangeError(`it sent a line of more than ${this.maxLength} characters`);
    });
    this.rest = lines.pop() ?? '';
    return lines.map((line) => (line.endsWith('\r') ? line.slice(0, -1) : line));
  }
}

/**
 * A stream that calls `onLine` for each line, and for an unfinished last line when it ends.
 * With `maxLength`, a longer line is cut to that length. Without it nothing is lost, and memory
 * stays bounded: an unfinished line is passed on in pieces once it exceeds `MAX_UNFINISHED_LINE`.
 */
export function lineSink(onLine: (line: string) => void, maxLength?: number): Writable {
  const lines = new LineSplitter(maxLength ?? Infinity, 'cut');
  return new Writable({
    write(chunk: Buffer, _, done) {
      for (const line of lines.push(chunk)) onLine(line);
      if (maxLength === undefined && lines.rest.length > MAX_UNFINISHED_LINE) {
        onLine(lines.rest);
        lines.rest = '';
      }
      done();
    },
    final(done) {
      if (lines.rest !== '') onLine(lines.rest);
      done();
    },
  });
}
