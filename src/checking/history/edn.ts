import { atomOf, characterOf, symbolicNumberOf, unescaped } from './edn-atoms.js';
import { reserveHeap } from '../../util/heap.js';
import { shortText } from '../../util/printable.js';
import { HEAP_PER_CHARACTER, MAX_EDN_LENGTH } from './limits.js';
import type { HistorySource } from './source.js';
import type { Json } from './types.js';
import { canonical, isMap, toText } from './values.js';

/** Keeps the parser's recursion far from the end of the stack. Values have a lower limit. */
const MAX_DEPTH = 500;
const WORD_CACHE = 1024;

const NEWLINE = 10;
const QUOTE = 34;
const HASH = 35;
const OPEN_LIST = 40;
const CLOSE_LIST = 41;
const ZERO = 48;
const COLON = 58;
const SEMICOLON = 59;
const OPEN_VECTOR = 91;
const BACKSLASH = 92;
const CLOSE_VECTOR = 93;
const CARET = 94;
const UNDERSCORE = 95;
const OPEN_MAP = 123;
const CLOSE_MAP = 125;
/** What `peek` returns at the end of the text. */
export const END = -1;

const WORD = 0;
const SPACE = 1;
const DELIMITER = 2;
const KINDS = new Uint8Array(2 ** 16);
for (const each of ' \t\n\r\f\v,\u00a0\ufeff') KINDS[each.charCodeAt(0)] = SPACE;
for (const each of '()[]{}";') KINDS[each.charCodeAt(0)] = DELIMITER;

/**
 * Reads EDN, and the other forms that Clojure prints, straight into JSON values. Keywords, symbols
 * and characters become strings, lists become arrays, sets become sorted arrays, and tags are
 * dropped. It is our own because a history is mostly keywords and small integers, which a general
 * parser reads several times slower, and because a nemesis may print anything.
 */
export class EdnParser {
  at = 0;
  /** Where the text to be read ends. */
  end: number;
  /** A key that some map of the current entry has twice. */
  #repeatedKey: string | undefined;
  /** Whether the current form is in the key or the value of an operation. */
  #inData = false;
  /** Without strings, no name is used in two ways. */
  readonly #hasStrings: boolean;
  #reservedTo = 0;
  readonly #text: string;
  readonly #words = new Array<string>(WORD_CACHE).fill('');

  constructor(readonly source: HistorySource) {
    this.#text = source.text;
    this.end = source.text.length;
    this.#hasStrings = source.text.includes('"');
  }

  /** Moves past spaces, comments and discarded forms, and returns the code of what comes next. */
  peek(depth = 0): number {
    const text = this.#text;
    for (let at = this.at; at < this.end; at++) {
      const code = text.charCodeAt(at);
      if (KINDS[code] === SPACE) continue;
      if (code === SEMICOLON) {
        while (at < this.end && text.charCodeAt(at) !== NEWLINE) at++;
      } else if (code === HASH && text.charCodeAt(at + 1) === UNDERSCORE) {
        this.at = at + 2;
        this.read(depth + 1);
        at = this.at - 1;
      } else {
        this.at = at;
        return code;
      }
    }
    this.at = this.end;
    return END;
  }

  /** The map of an event. */
  readEntry(): Json {
    this.#repeatedKey = undefined;
    return this.read();
  }

  /** The value of an event, as a log has it. */
  readValue(): Json {
    this.#inData = this.#hasStrings;
    return this.readEntry();
  }

  read(depth = 0): Json {
    if (depth > MAX_DEPTH) throw this.source.tooDeep();
    return this.#form(this.peek(depth), depth);
  }

  /** Such as 1 and "1", which are one key here. One of the two values would be dropped. */
  expectNoRepeatedKey(): void {
    if (this.#repeatedKey === undefined) return;
    throw this.source.refuse(`a map has the key ${shortText(this.#repeatedKey)} twice`);
  }

  #form(code: number, depth: number): Json {
    if (this.at > this.#reservedTo) this.#reserve();
    if (code === COLON) {
      const name = this.#word(this.at + 1);
      return this.#inData ? this.source.ednNames.keyword(name) : name;
    }
    if (code >= ZERO && code <= ZERO + 9) return this.#number();
    switch (code) {
      case OPEN_VECTOR:
        return this.#list(CLOSE_VECTOR, depth + 1);
      case OPEN_LIST:
        return this.#list(CLOSE_LIST, depth + 1);
      case OPEN_MAP:
        return this.#map(depth + 1);
      case QUOTE:
        return this.#inData ? this.source.ednNames.string(this.#string()) : this.#string();
      case HASH:
        return this.#dispatch(depth + 1);
      case BACKSLASH:
        this.at += 2;
        return characterOf(this.#text.charAt(this.at - 1) + this.#word(this.at));
      case CARET:
        this.at++;
        this.read(depth + 1); // Metadata, which is no part of the value after it.
        return this.read(depth + 1);
      case END:
        throw this.source.cutOff();
      case CLOSE_VECTOR:
      case CLOSE_LIST:
      case CLOSE_MAP:
        throw this.#invalid(
          depth === 0
            ? `a "${this.#text.charAt(this.at)}" closes nothing`
            : 'its brackets do not match',
        );
      default:
        return atomOf(this.#word(this.at));
    }
  }

  #reserve(): void {
    if (this.at - this.source.offset > MAX_EDN_LENGTH) {
      throw this.source.refuse(`it is longer than the limit of ${MAX_EDN_LENGTH} characters`);
    }
    this.#reservedTo = this.source.reserveFrom(this.at);
  }

  /** The same few keywords come again and again, so each is cut from the text only once. */
  #word(start: number): string {
    const text = this.#text;
    let at = start;
    let hash = 0;
    for (let code; at < this.end && KINDS[(code = text.charCodeAt(at))] === WORD; at++) {
      hash = (hash * 31 + code) & (WORD_CACHE - 1);
    }
    this.at = at;
    const known = this.#words[hash] ?? '';
    let same = known.length === at - start;
    for (let index = 0; same && index < known.length; index++) {
      same = known.charCodeAt(index) === text.charCodeAt(start + index);
    }
    if (same) return known;
    reserveHeap(4 * (at - start));
    return (this.#words[hash] = interned(text.slice(start, at)));
  }

  #number(): Json {
    const text = this.#text;
    let at = this.at;
    let value = 0;
    for (
      let digit;
      at < this.end && (digit = text.charCodeAt(at) - ZERO) >= 0 && digit <= 9;
      at++
    ) {
      value = value * 10 + digit;
    }
    if (at - this.at > 15 || (at < this.end && KINDS[text.charCodeAt(at)] === WORD)) {
      return atomOf(this.#word(this.at));
    }
    this.at = at;
    return value;
  }

  #string(): string {
    const text = this.#text;
    const start = this.at + 1;
    let plain = true;
    for (let at = start; at < this.end; at++) {
      const code = text.charCodeAt(at);
      if (code === BACKSLASH) {
        plain = false;
        at++;
      } else if (code === QUOTE) {
        this.at = at + 1;
        if (plain) return text.slice(start, at);
        reserveHeap(HEAP_PER_CHARACTER * (at - start));
        return unescaped(text.slice(start, at));
      }
    }
    throw this.source.cutOff();
  }

  #list(closer: number, depth: number): Json[] {
    if (depth > MAX_DEPTH) throw this.source.tooDeep();
    const items: Json[] = [];
    this.at++;
    for (let code; (code = this.peek(depth)) !== closer;) items.push(this.#form(code, depth));
    this.at++;
    // A copy has no room to grow, and so takes a fraction of the memory.
    return items.slice();
  }

  #map(depth: number): Record<string, Json> {
    if (depth > MAX_DEPTH) throw this.source.tooDeep();
    const map: Record<string, Json> = {};
    const inData = this.#inData;
    this.at++;
    for (let code; (code = this.peek(depth)) !== CLOSE_MAP;) {
      this.#inData = false;
      const name = toText(this.#form(code, depth));
      this.#inData = inData || (this.#hasStrings && (name === 'value' || name === 'key'));
      const next = this.peek(depth);
      if (next === CLOSE_MAP) throw this.#invalid('a key has no value');
      const value = this.#form(next, depth);
      if (Object.hasOwn(map, name)) this.#repeatedKey ??= name;
      if (name !== '__proto__') map[name] = value;
      else Object.defineProperty(map, name, { value, enumerable: true, configurable: true });
    }
    this.#inData = inData;
    this.at++;
    return map;
  }

  /** What begins with `#`: a set, a regular expression, `##NaN`, a var, an object or a tag. */
  #dispatch(depth: number): Json {
    const next = this.#text.charAt(++this.at);
    if (next === '{') return sorted(this.#list(CLOSE_MAP, depth));
    if (next === '"') return this.#string();
    if (next === '#') return symbolicNumberOf(this.#word(this.at + 1));
    if (next === "'") return this.#word(this.at + 1);
    if (next === '<') return this.#unreadable();
    const tag = this.#word(this.at);
    const value = this.read(depth);
    if (!isMap(value)) return value;
    if (tag === 'jepsen.independent.Tuple') return [value.key ?? null, value.value ?? null];
    if (!tag.startsWith(':')) return value;
    const qualified = (name: string): string =>
      name.includes('/') ? name : `${tag.slice(1)}/${name}`;
    return Object.fromEntries(Object.entries(value).map(([name, part]) => [qualified(name), part]));
  }

  /** `#<Class text>`, as old versions of Clojure print an object. */
  #unreadable(): string {
    const start = this.at;
    for (let open = 0; this.at < this.end;) {
      const character = this.#text.charAt(this.at++);
      if (character === '<') open++;
      else if (character === '>' && --open === 0) return this.#text.slice(start, this.at);
    }
    throw this.source.cutOff();
  }

  #invalid(cause: string): Error {
    return this.source.refuse(`it is not valid EDN: ${cause}`, undefined, this.at);
  }
}

/** The engine's own copy of a string, which it compares and looks up by address. */
function interned(word: string): string {
  return Object.keys({ [word]: 0 })[0] ?? word;
}

/** A set has no order, so equal sets must become equal arrays. */
function sorted(items: Json[]): Json[] {
  reserveHeap(32 * items.length);
  const numbers = items.filter((item) => typeof item === 'number').sort((a, b) => a - b);
  if (numbers.length === items.length) return numbers;
  reserveHeap(120 * items.length);
  const others = items
    .filter((item) => typeof item !== 'number')
    .map((item) => ({ item, text: canonical(item) }))
    .sort((a, b) => (a.text < b.text ? -1 : Number(a.text > b.text)));
  return [...numbers, ...others.map(({ item }) => item)];
}
