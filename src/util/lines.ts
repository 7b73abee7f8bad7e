import { StringDecoder } from 'node:string_decoder';

/** Splits a byte stream into lines, however it is chunked. */
export class LineSplitter {
  private readonly decoder = new StringDecoder('utf8');
  private rest = '';

  constructor(private readonly maxLength: number) {}

  /** The lines that `chunk` completes. Throws once a line is longer than the limit. */
  push(chunk: Buffer): string[] {
    const lines = (this.rest + this.decoder.write(chunk)).split('\n');
    if (lines.some((line) => line.length > this.maxLength)) {
      throw new RangeError(`it sent a line of more than ${this.maxLength} characters`);
    }
    this.rest = lines.pop() ?? '';
    return lines.map((line) => (line.endsWith('\r') ? line.slice(0, -1) : line));
  }
}
