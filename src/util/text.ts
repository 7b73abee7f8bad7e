import { isAscii } from 'node:buffer';
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { errnoOf, inputError, messageOf } from './errors.js';
import { reserveHeap } from './heap.js';

const PIECE_LENGTH = 2 ** 16;

export interface TextLimits {
  /** What the file is, as in "profile". */
  what: string;
  maxBytes: number;
  /** Whether the file may end in the middle of a character, which is then left out. */
  mayBeCut?: boolean;
}

/** Reads a file that a person may have saved, in any editor: see `decodeText`. */
export async function readText(path: string, limits: TextLimits): Promise<string> {
  const { what, maxBytes, mayBeCut } = limits;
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
  return decodeText(mayBeCut ? wholeCharacters(bytes) : bytes, `The ${what} ${path}`);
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

function wholeCharacters(bytes: Buffer): Buffer {
  if (encodingOf(bytes) !== 'utf-8') return bytes.subarray(0, bytes.length & ~1);
  const tail = bytes.toString('latin1', Math.max(0, bytes.length - 3));
  const cut = /(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})$/.exec(tail);
  return bytes.subarray(0, bytes.length - (cut?.[0].length ?? 0));
}

/** UTF-8 or UTF-16, with or without a byte-order mark, to text whose lines end in `\n`. */
export function decodeText(bytes: Uint8Array, subject: string): string {
  const encoding = encodingOf(bytes);
  const isWide = encoding === 'utf-8' && !isAscii(bytes);
  const decode = (fatal: boolean): string => {
    reserveHeap(isWide ? 2 * bytes.length : bytes.length);
    return new TextDecoder(encoding, { fatal }).decode(bytes);
  };
  let decoded: string | undefined;
  try {
    decoded = decode(true);
  } catch {
    // The lines below find the place.
  }
  const whole = decoded ?? decode(false);
  const text = whole.includes('\r') ? replaceInLines(whole, /\r{1,3}\n|\r/g, '\n') : whole;
  if (decoded !== undefined && !text.includes('\0')) return text;
  const line = lineAt(text, text.search(/[\0\ufffd]/));
  throw inputError(
    `${subject} is not UTF-8 or UTF-16 text: see line ${line}.`,
    'Save it as UTF-8.',
  );
}

/**
 * `replace` for a global pattern without groups that matches within a line. It works on a few lines at
 * a time, because on a long text the engine's list of all matches can fill the heap.
 */
export function replaceInLines(
  text: string,
  pattern: RegExp,
  replacement: string | ((match: string, offset: number) => string),
): string {
  if (text.search(pattern) === -1) return text;
  const pieces: string[] = [];
  const lineEnd = /\r{0,3}\n|\r|$/g;
  let length = 0;
  for (let start = 0; start < text.length; start = lineEnd.lastIndex) {
    lineEnd.lastIndex = Math.min(text.length, start + PIECE_LENGTH);
    lineEnd.test(text);
    const piece = text.slice(start, lineEnd.lastIndex);
    reserveHeap(24 * piece.length);
    const replaced = piece.replace(pattern, (match, offset: number) =>
      typeof replacement === 'string' ? replacement : replacement(match, start + offset),
    );
    pieces.push(replaced);
    length += replaced.length;
  }
  reserveHeap(2 * length);
  return pieces.join('');
}

/** The line of `text` that holds the character at `offset`, counted from 1. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = -1; (at = text.indexOf('\n', at + 1)) !== -1 && at < offset;) line++;
  return line;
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
