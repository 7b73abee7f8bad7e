import type { Entry } from './events.js';
import type { Json } from './types.js';

const [SPACE, QUOTE, COMMA, MINUS, DOT, ZERO] = [32, 34, 44, 45, 46, 48];
const [OPEN_ARRAY, BACKSLASH, CLOSE_ARRAY, CLOSE] = [91, 92, 93, 125];

const STRING_CACHE = 1024;
const MAX_DEPTH = 4;
/** A double holds any number of so few digits, and one division by a power of ten rounds correctly. */
const MAX_DIGITS = 15;
/** By how many the lines that it could not read may outnumber the others, before it stops trying. */
const MAX_MISSES = 100;

/**
 * Reads an event as a run writes it, in a third of the time of `JSON.parse`: our own fields, with no
 * spaces, escapes, exponents or maps. It gives up on anything else, valid or not, and leaves that to
 * `JSON.parse`.
 */
export class PlainEventParser {
  #at = 0;
  #misses = 0;
  readonly #text: string;
  readonly #strings = new Array<string>(STRING_CACHE).fill('');

  constructor(text: string) {
    this.#text = text;
  }

  /** The object from the brace at `start` to the one before `end`. Absent fields are undefined. */
  parse(start: number, end: number): Entry | undefined {
    if (this.#misses > MAX_MISSES) return undefined;
    this.#at = start + 1;
    const entry = this.#entry();
    const isWhole = entry !== undefined && this.#at === end;
    this.#misses += isWhole ? -1 : 1;
    return isWhole ? entry : undefined;
  }

  #entry(): Entry | undefined {
    let process, type, f, key, value, time, replica, error;
    for (let next = COMMA; next !== CLOSE; next = this.#text.charCodeAt(this.#at++)) {
      const name = next === COMMA ? this.#name() : undefined;
      const found = name === undefined ? undefined : this.#value(0);
      if (found === undefined) return undefined;
      if (name === '"process":') process = found;
      else if (name === '"type":') type = found;
      else if (name === '"f":') f = found;
      else if (name === '"key":') key = found;
      else if (name === '"value":') value = found;
      else if (name === '"time":') time = found;
      else if (name === '"replica":') replica = found;
      else error = found;
    }
    return { process, type, f, key, value, time, replica, error };
  }

  #name(): string | undefined {
    const name = likelyName(this.#text, this.#at);
    return this.#skip(name) ? name : undefined;
  }

  #value(depth: number): Json | undefined {
    const code = this.#text.charCodeAt(this.#at);
    if (code === QUOTE) return this.#string();
    if (code === MINUS || isDigit(code)) return this.#number(code === MINUS);
    if (code === OPEN_ARRAY) return depth < MAX_DEPTH ? this.#array(depth + 1) : undefined;
    if (this.#skip('null')) return null;
    return this.#skip('false') ? false : this.#skip('true') || undefined;
  }

  #array(depth: number): Json[] | undefined {
    if (this.#skip('[]')) return [];
    const items: Json[] = [];
    this.#at++;
    for (let next = COMMA; next !== CLOSE_ARRAY; next = this.#text.charCodeAt(this.#at++)) {
      const item = next === COMMA ? this.#value(depth) : undefined;
      if (item === undefined) return undefined;
      items.push(item);
    }
    // A copy has no room to grow, and so takes a fraction of the memory.
    return items.slice();
  }

  #number(isNegative: boolean): number | undefined {
    const text = this.#text;
    const start = this.#at + Number(isNegative);
    let at = start;
    let value = 0;
    let scale = 1;
    let code;
    for (; isDigit((code = text.charCodeAt(at))); at++) value = value * 10 + (code - ZERO);
    if (at === start || (at > start + 1 && text.charCodeAt(start) === ZERO)) return undefined;
    if (code === DOT) {
      for (; isDigit((code = text.charCodeAt(++at))); scale *= 10)
        value = value * 10 + (code - ZERO);
      if (scale === 1) return undefined;
    }
    this.#at = at;
    const size = at - start > MAX_DIGITS ? Number(text.slice(start, at)) : value / scale;
    return isNegative ? -size : size;
  }

  /** The same few strings come again and again, so each is made only once. */
  #string(): string | undefined {
    const text = this.#text;
    const start = ++this.#at;
    let end = start;
    let hash = 0;
    for (let code; (code = text.charCodeAt(end)) !== QUOTE; end++) {
      if (!(code >= SPACE) || code === BACKSLASH) return undefined;
      hash = (hash * 31 + code) & (STRING_CACHE - 1);
    }
    let string = this.#strings[hash] ?? '';
    if (string.length !== end - start || !this.#skip(string)) {
      // A slice would keep the whole text in memory.
      string = this.#strings[hash] = JSON.parse(text.slice(start - 1, end + 1)) as string;
    }
    this.#at = end + 1;
    return string;
  }

  #skip(word: string): boolean {
    const text = this.#text;
    const at = this.#at;
    for (let index = 0; index < word.length; index++) {
      if (text.charCodeAt(at + index) !== word.charCodeAt(index)) return false;
    }
    this.#at = at + word.length;
    return true;
  }
}

/** The only one of our fields whose name can stand at `at`, by its first letters. */
function likelyName(text: string, at: number): string {
  switch (text[at + 1]) {
    case 'p':
      return '"process":';
    case 't':
      return text[at + 2] === 'y' ? '"type":' : '"time":';
    case 'f':
      return '"f":';
    case 'k':
      return '"key":';
    case 'v':
      return '"value":';
    case 'r':
      return '"replica":';
    default:
      return '"error":';
  }
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= ZERO + 9;
}
