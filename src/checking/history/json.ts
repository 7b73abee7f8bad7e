import { ignored } from '../../util/debug.js';
import { reserveHeap } from '../../util/heap.js';
import { EntryReader, type Entry } from './events.js';
import { PlainEventParser } from './json-line.js';
import { HEAP_PER_CHARACTER, MAX_LINE_LENGTH } from './limits.js';
import type { Dialect, HistorySource } from './source.js';
import { isMap } from './values.js';

export const HEADER = { format: 'allocdb-qemu-testbed-history', version: 1 };

/** `HistorySource` reserves the memory for shorter ones. */
const LONG_EVENT = 2 ** 14;

const QUOTE = 34;
const COMMA = 44;
const OPEN_ARRAY = 91;
const BACKSLASH = 92;
const CLOSE_ARRAY = 93;
const OPEN = 123;
const CLOSE = 125;

/** The last may lack its end. */
const STRINGS = /"[^"\\]*(?:\\.?[^"\\]*)*"?/g;
const WORDS = /true|false|null|(?:t|tr|tru|f|fa|fal|fals|n|nu|nul)$/g;

/**
 * Reads JSON objects, one after another or in one array, laid out in any way. With our header they
 * are in our format. Without one they are Jepsen's if they have its marks, and ours if not.
 */
export function readJson(source: HistorySource): Dialect {
  const reader = new EntryReader(source, '');
  const objects = new ObjectScanner(source);
  const inArray = objects.skip(OPEN_ARRAY);
  let hasHeader = false;
  for (let first = true; !(inArray && objects.skip(CLOSE_ARRAY)); first = false) {
    if (objects.atEnd()) {
      if (inArray) throw source.cutOff();
      break;
    }
    const entry = objects.next();
    if (entry === undefined) {
      // A writer that was killed leaves a last line without its newline. Any other is damage.
      if (first || inArray || !source.isAtLastLine() || !objects.isCutOff()) {
        throw source.refuse('it is not one whole JSON object');
      }
      source.passOverLastLine();
      return dialectOf(reader, hasHeader, inArray);
    }
    if (entry.process === undefined && 'format' in entry) {
      checkHeader(source, entry);
      hasHeader = true;
    } else {
      reader.add(entry);
    }
    if (inArray) objects.skip(COMMA);
  }
  if (!objects.atEnd()) throw source.refuse('there is more after the array', undefined, objects.at);
  return dialectOf(reader, hasHeader, inArray);
}

function dialectOf(reader: EntryReader, hasHeader: boolean, inArray: boolean): Dialect {
  const isJepsen = !hasHeader && reader.hasJepsenMarks;
  if (reader.strayField && !isJepsen && (hasHeader || !inArray)) throw reader.strayField;
  return hasHeader ? 'ours' : isJepsen ? 'jepsen-json' : 'json';
}

function checkHeader(source: HistorySource, { format, version }: Entry): void {
  if (source.eventCount > 0 && source.options.order !== 'time') {
    const hint =
      'Check each run by itself. If these are the logs of several clients in one run, give --order time.';
    throw source.refuse('a header follows events, so the file holds more than one history', hint);
  }
  if (format !== HEADER.format) throw source.refuse(`format must be "${HEADER.format}"`);
  if (typeof version !== 'number' || !Number.isInteger(version) || version < 1) {
    throw source.refuse('version must be a whole number from 1');
  }
  if (version <= HEADER.version) return;
  const problem = `it has format version ${version}, and this release reads ${HEADER.version}`;
  throw source.refuse(problem, 'Upgrade allocdb-qemu-testbed.');
}

/** Finds each object's extent and leaves the rest to `JSON.parse`, so that errors can name a line. */
class ObjectScanner {
  at = 0;
  /** Until a line turns out not to be one object, each is taken for one without being scanned. */
  #byLine = true;
  readonly #plain: PlainEventParser;

  constructor(readonly source: HistorySource) {
    this.#plain = new PlainEventParser(source.text);
  }

  atEnd(): boolean {
    const { text } = this.source;
    for (; this.at < text.length; this.at++) {
      const code = text.charCodeAt(this.at);
      if (code === OPEN || (code !== 10 && !/\s/.test(text.charAt(this.at)))) return false;
    }
    return true;
  }

  skip(code: number): boolean {
    const found = !this.atEnd() && this.source.text.charCodeAt(this.at) === code;
    if (found) this.at++;
    return found;
  }

  /** The object that begins here, or undefined if there is none. */
  next(): Entry | undefined {
    const { text } = this.source;
    this.source.offset = this.at;
    if (text.charCodeAt(this.at) !== OPEN) return undefined;
    if (this.#byLine) {
      let end = text.indexOf('\n', this.at);
      if (text.charCodeAt(end - 1) === COMMA) end--;
      const whole = text.charCodeAt(end - 1) === CLOSE && end - this.at <= MAX_LINE_LENGTH;
      const entry = whole ? this.#parseTo(end) : undefined;
      if (entry) return entry;
      this.#byLine = false;
    }
    const end = this.#endOfObject();
    if (end - this.at > MAX_LINE_LENGTH) {
      throw this.source.refuse(`it is longer than the limit of ${MAX_LINE_LENGTH} characters`);
    }
    return end === -1 ? undefined : this.#parseTo(end);
  }

  /** Whether the rest of the text begins an object and never ends it, with no typing error in it. */
  isCutOff(): boolean {
    const rest = this.source.text.slice(this.at);
    if (rest.length > MAX_LINE_LENGTH) return false;
    reserveHeap(HEAP_PER_CHARACTER * rest.length);
    if (!rest.startsWith('{') || this.#endOfObject() !== -1) return false;
    return !/[^\s{}[\],:\d.eE+-]/.test(rest.replace(STRINGS, ' ').replace(WORDS, ''));
  }

  #parseTo(end: number): Entry | undefined {
    if (end - this.at > LONG_EVENT) reserveHeap(HEAP_PER_CHARACTER * (end - this.at));
    try {
      const entry: unknown =
        this.#plain.parse(this.at, end) ?? JSON.parse(this.source.text.slice(this.at, end));
      this.at = end;
      return isMap(entry) ? entry : undefined;
    } catch (error) {
      return ignored('parsing a part of the history as one JSON object')(error);
    }
  }

  #endOfObject(): number {
    const { text } = this.source;
    let depth = 0;
    let inString = false;
    for (let at = this.at; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === QUOTE) inString = !inString;
      else if (inString) at += code === BACKSLASH ? 1 : 0;
      else if (code === OPEN) depth++;
      else if (code === CLOSE && --depth === 0) return at + 1;
    }
    return -1;
  }
}
