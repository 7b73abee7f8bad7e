import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { ignored } from '../../../util/debug.js';

const MAX_LOG_BYTES = 64 * 2 ** 20;
const MAX_LINE = 16_384;

export type LogLine = (source: string, line: string) => void;

/** Appends to a file that is made at its first line. What cannot be written is dropped. */
export function logTo(path: string): LogLine {
  let bytes = 0;
  return (source, line) => {
    if (bytes > MAX_LOG_BYTES) return;
    try {
      if (bytes === 0) mkdirSync(dirname(path), { recursive: true });
      const text = `${new Date().toISOString()} ${source}: ${line}\n`;
      bytes += Buffer.byteLength(text);
      appendFileSync(path, bytes > MAX_LOG_BYTES ? `${text}The rest is left out.\n` : text);
    } catch (error) {
      ignored("writing the client's log")(error);
    }
  };
}

/** Passes on whole lines, very long ones in pieces, and at its end what is left. */
export function lineSink(onLine: (line: string) => void): Writable {
  const decoder = new StringDecoder('utf8');
  let rest = '';
  return new Writable({
    write(chunk: Buffer, _, done) {
      const lines = (rest + decoder.write(chunk)).split(/\r?\n/);
      rest = lines.pop() ?? '';
      if (rest.length > MAX_LINE) [lines[lines.length], rest] = [rest, ''];
      for (const line of lines) onLine(line);
      done();
    },
    final(done) {
      if (rest !== '') onLine(rest);
      done();
    },
  });
}
