import { Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';

/** Splits a byte stream into lines, however it is chunked. */
export class LineSplitter {
  readonly #decoder = new StringDecoder('utf8');
  /** What has come of the line that has not ended yet. */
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

/** A stream that passes on each line, cut to `maxLength`, and at its end what is left. */
export function lineSink(onLine: (line: string) => void, maxLength = Infinity): Writable {
  const lines = new LineSplitter(maxLength, 'cut');
  return new Writable({
    write(chunk: Buffer, _, done) {
      for (const line of lines.push(chunk)) onLine(line);
      done();
    },
    final(done) {
      if (lines.rest !== '') onLine(lines.rest);
      done();
    },
  });
}
