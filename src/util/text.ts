import { createReadStream, readFileSync, statSync } from 'node:fs';
import { errnoOf, messageOf, TestbedError } from './errors.js';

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
    throw new TestbedError('input', message, 'Check the path.', { cause: error });
  }
  if (bytes === undefined) {
    const message = `The ${what} ${path} is larger than the limit of ${maxBytes / 2 ** 20} MiB.`;
    throw new TestbedError(
      'input',
      message,
      'Check that it is the right file, or make it smaller.',
    );
  }
  return decodeText(bytes, `The ${what} ${path}`);
}

/** Undefined past the limit. A file is measured first; a pipe can only be counted as it is read. */
async function readUpTo(path: string, maxBytes: number): Promise<Buffer | undefined> {
  const file = statSync(path);
  if (file.size > maxBytes) return undefined;
  if (file.isFile() && file.size > 0) {
    // Five trips to the thread pool take longer than decoding and parsing most files.
    const bytes = readFileSync(path);
    return bytes.length > maxBytes ? undefined : bytes;
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of createReadStream(path)) {
    size += (chunk as Buffer).length;
    if (size > maxBytes) return undefined;
    chunks.push(chunk as Buffer);
  }
  return Buffer.concat(chunks);
}

/** UTF-8 or UTF-16, with or without a byte-order mark, to text whose lines end in `\n`. */
export function decodeText(bytes: Uint8Array, subject: string): string {
  const encoding = encodingOf(bytes);
  const lenient = new TextDecoder(encoding).decode(bytes);
  const text = lenient.includes('\r') ? lenient.replace(/\r{1,3}\n|\r/g, '\n') : lenient;
  if (!text.includes('\0') && (!text.includes('\ufffd') || isValid(bytes, encoding))) return text;
  const line = text.slice(0, text.search(/[\0\ufffd]/)).split('\n').length;
  const message = `${subject} is not UTF-8 or UTF-16 text: see line ${line}.`;
  throw new TestbedError('input', message, 'Save it as UTF-8.');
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

function isValid(bytes: Uint8Array, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
