import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { ignored } from '../../../util/debug.js';

const MAX_LOG_BYTES = 64 * 2 ** 20;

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
