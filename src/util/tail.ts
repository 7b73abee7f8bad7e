import { open } from 'node:fs/promises';
import { unlessMissing } from './files.js';
import { withoutControls } from './printable.js';
import { lastLines } from './tools.js';

const WINDOW_BYTES = 16 * 1024;

/** The last lines of a log, fit to print. What lies before the byte `since` is left out. */
export async function tailOf(path: string, lines: number, since = 0): Promise<string> {
  const file = await unlessMissing(open(path));
  if (file === undefined) return '';
  try {
    const position = Math.max(since, (await file.stat()).size - WINDOW_BYTES);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(WINDOW_BYTES), { position });
    return lastLines(withoutControls(buffer.toString('utf8', 0, bytesRead)), lines);
  } finally {
    await file.close();
  }
}

export function indent(text: string): string {
  return (text.trim() === '' ? '(empty)' : text.trimEnd()).replace(/^/gm, '  | ');
}
