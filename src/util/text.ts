import { createReadStream, readFileSync, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { errnoOf, inputError, messageOf } from './errors.js';

export interface TextLimits {
  /** What the file is, as in "profile". */
  what: string;
  maxBytes: number;
}

/** Reads a file that a person may have saved, in any editor: see `decodeText`. */
export async function readText(path: string, { what, maxBytes }: TextLimits): Promise<string> {
  let bytes: Buffer | undefined;
  try {
    bytes = await readUpTo(path, maxBytes);
  } catch (error) {
    const reason = REASONS[errnoOf(error) ?? ''] ?? messageOf(error);
    const message = `Cannot read the ${what} ${path}: ${reason}.`;
    throw inputError(message, 'Check the path.', { cause: error });
  }
  if (bytes === undefined) {
    const message = `The ${what} ${path} is larger than the limit of ${maxBytes / 2 ** 20} MiB.`;
    throw inputError(message, 'Check that it is the right file, or make it smaller.');
  }
  return decodeText(bytes, `The ${what} ${path}`);
}

/** Undefined past the limit. A file is measured first; a pipe can only be counted as it is read. */
async function readUpTo(path: string, maxBytes: number): Promise<Buffer | undefined> {
  const file = statSync(path);
  if (file.size > maxBytes) return undefined;
  // Five trips to the thread pool take longer than decoding and parsing most files.
  const isPlain = file.isFile() && file.size > 0;
  const bytes = isPlain
    ? readFileSync(path)
    : await buffer(createReadStream(path, { end: maxBytes }));
  return bytes.length > maxBytes ? undefined : bytes;
}

/** UTF-8 or UTF-16, with or without a byte-order mark, to text whose lines end in `\n`. */
export function decodeText(bytes: Uint8Array, subject: string): string {
  const decode = (fatal: boolean): string =>
    new TextDecoder(encodingOf(bytes), { fatal }).decode(bytes).replace(/\r{1,3}\n|\r/g, '\n');
  try {
    const text = decode(true);
    if (!text.includes('\0')) return text;
  } catch {
    // The lines below find the place.
  }
  const text = decode(false);
  const line = lineAt(text, text.search(/[\0\ufffd]/));
  throw inputError(
    `${subject} is not UTF-8 or UTF-16 text: see line ${line}.`,
    'Save it as UTF-8.',
  );
}

/** The line of `text` that holds the character at `offset`, counted from 1. */
export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
};

/** Our formats all begin with an ASCII character, so a zero byte beside it gives UTF-16 away. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
