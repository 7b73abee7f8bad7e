import type { Entry } from './events.js';
import type { Json } from './types.js';

const SPACE = 32;
const QUOTE = 34;
const COMMA = 44;
const MINUS = 45;
const DOT = 46;
const ZERO = 48;
const OPEN_ARRAY = 91;
const BACKSLASH = 92;
const CLOSE_ARRAY = 93;
const CLOSE = 125;

/** Four characters as one number, to be compared at once. */
const quad = (text: string): number => Buffer.from(text).readInt32LE();
/** The first and the last four characters of each name, and those between where there are any. */
const PROCESS = quad('"pro');
const PROCESS_MIDDLE = quad('cess');
const PROCESS_END = quad('ss":');
const REPLICA = quad('"rep');
const REPLICA_MIDDLE = quad('lica');
const REPLICA_END = quad('ca":');
const TYPE = quad('"typ');
const TYPE_END = quad('pe":');
const TIME = quad('"tim');
const TIME_END = quad('me":');
const VALUE = quad('"val');
const VALUE_END = quad('ue":');
const KEY = quad('"key');
const KEY_END = quad('ey":');
const ERROR = quad('"err');
const ERROR_END = quad('or":');
const F = quad('"f":');
const NULL = quad('null');
const TRUE = quad('true');
const FALSE = quad('fals');
const FALSE_END = quad('alse');

/** How much of the text is copied at a time. A longer event is left to `JSON.parse`. */
const WINDOW = 2 ** 16;
/** Zeros after the window, which end every value and are more than any step looks ahead. */
const PADDING = 16;
const STRING_CACHE = 1024;
const MAX_DEPTH = 4;
/** A double holds any number of so few digits, and one division by a power of ten rounds correctly. */
const MAX_DIGITS = 15;
/** By how many the events that it could not read may outnumber the others, before it stops trying. */
const MAX_MISSES = 100;

/**
 * Reads an event as a run writes it, several times faster than `JSON.parse`: our own fields, with no
 * spaces, escapes, exponents or maps. It gives up on anything else, valid or not, and leaves that to
 * `JSON.parse`. It works on a copy of a part of the text, since bytes are quicker to read than a string.
 */
export class PlainEventParser {
  readonly #text: string;
  readonly #bytes = Buffer.alloc(WINDOW + PADDING);
  readonly #view = new DataView(this.#bytes.buffer);
  /** The part of the text that is in `#bytes`. */
  #from = 0;
  #to = 0;
  /** The place in `#bytes`. */
  #at = 0;
  #misses = 0;
  readonly #strings = new Array<string>(STRING_CACHE).fill('');

  constructor(text: string) {
    this.#text = text;
  }

  /** The object from the brace at `start` to the one before `end`. Absent fields are undefined. */
  parse(start: number, end: number): Entry | undefined {
    if (this.#misses > MAX_MISSES) return undefined;
    if (start < this.#from || end > this.#to) this.#copyFrom(start);
    this.#at = start - this.#from + 1;
    const entry = this.#entry();
    const isWhole = entry !== undefined && this.#from + this.#at === end;
    this.#misses += isWhole ? -1 : 1;
    return isWhole ? entry : undefined;
  }

  #copyFrom(start: number): void {
    const part = this.#text.slice(start, start + WINDOW);
    // What does not fit a byte becomes a zero.
    this.#bytes.write(part.replace(/[\u0100-\uffff]/g, '\0'), 'latin1');
    this.#bytes.fill(0, part.length);
    this.#from = start;
    this.#to = start + part.length;
  }

  #entry(): Entry | undefined {
    let process, type, f, key, value, time, replica, error;
    for (let next = COMMA; next !== CLOSE; next = this.#view.getUint8(this.#at++)) {
      const name = this.#quad(0);
      const length = next === COMMA ? this.#lengthOfName(name) : 0;
      this.#at += length;
      const found = length === 0 ? undefined : this.#value(0);
      if (found === undefined) return undefined;
      if (name === PROCESS) process = found;
      else if (name === TYPE) type = found;
      else if (name === F) f = found;
      else if (name === KEY) key = found;
      else if (name === VALUE) value = found;
      else if (name === TIME) time = found;
      else if (name === REPLICA) replica = found;
      else error = found;
    }
    return { process, type, f, key, value, time, replica, error };
  }

  /** With its quotes and colon. 0 unless it is one of ours. */
  #lengthOfName(name: number): number {
    switch (name) {
      case PROCESS:
        return this.#quad(4) === PROCESS_MIDDLE && this.#quad(6) === PROCESS_END ? 10 : 0;
      case TYPE:
        return this.#quad(3) === TYPE_END ? 7 : 0;
      case F:
        return 4;
      case KEY:
        return this.#quad(2) === KEY_END ? 6 : 0;
      case TIME:
        return this.#quad(3) === TIME_END ? 7 : 0;
      case VALUE:
        return this.#quad(4) === VALUE_END ? 8 : 0;
      case REPLICA:
        return this.#quad(4) === REPLICA_MIDDLE && this.#quad(6) === REPLICA_END ? 10 : 0;
      default:
        return name === ERROR && this.#quad(4) === ERROR_END ? 8 : 0;
    }
  }

  #value(depth: number): Json | undefined {
    const code = this.#view.getUint8(this.#at);
    if (code === QUOTE) return this.#string();
    if (code === MINUS || isDigit(code)) return this.#number(code === MINUS);
    if (code === OPEN_ARRAY) return depth < MAX_DEPTH ? this.#array(depth + 1) : undefined;
    const word = this.#quad(0);
    const isFalse = word === FALSE && this.#quad(1) === FALSE_END;
    this.#at += isFalse ? 5 : 4;
    return isFalse ? false : word === NULL ? null : word === TRUE || undefined;
  }

  #array(depth: number): Json[] | undefined {
    const items: Json[] = [];
    if (this.#view.getUint8(++this.#at) === CLOSE_ARRAY) {
      this.#at++;
      return items;
    }
    for (let next = COMMA; next !== CLOSE_ARRAY; next = this.#view.getUint8(this.#at++)) {
      const item = next === COMMA ? this.#value(depth) : undefined;
      if (item === undefined) return undefined;
      items.push(item);
    }
    // A copy has no room to grow, and so takes a fraction of the memory.
    return items.slice();
  }

  #number(isNegative: boolean): number | undefined {
    const view = this.#view;
    const start = this.#at + Number(isNegative);
    let at = start;
    let value = 0;
    let scale = 1;
    let code;
    for (; isDigit((code = view.getUint8(at))); at++) value = value * 10 + (code - ZERO);
    if (at === start || (at > start + 1 && view.getUint8(start) === ZERO)) return undefined;
    if (code === DOT) {
      for (; isDigit((code = view.getUint8(++at))); scale *= 10) value = value * 10 + (code - ZERO);
      if (scale === 1) return undefined;
    }
    this.#at = at;
    const size = at - start > MAX_DIGITS ? Number(this.#slice(start, at)) : value / scale;
    return isNegative ? -size : size;
  }

  /** The same few strings come again and again, so each is made only once. */
  #string(): string | undefined {
    const view = this.#view;
    const start = this.#at + 1;
    let end = start;
    let hash = 0;
    for (let code; (code = view.getUint8(end)) !== QUOTE; end++) {
      if (code < SPACE || code === BACKSLASH) return undefined;
      hash = (hash * 31 + code) & (STRING_CACHE - 1);
    }
    this.#at = end + 1;
    const known = this.#strings[hash] ?? '';
    let same = known.length === end - start;
    for (let index = 0; same && index < known.length; index++) {
      same = known.charCodeAt(index) === view.getUint8(start + index);
    }
    // A slice would keep the whole text in memory.
    return same
      ? known
      : (this.#strings[hash] = JSON.parse(this.#slice(start - 1, end + 1)) as string);
  }

  #quad(offset: number): number {
    return this.#view.getInt32(this.#at + offset, true);
  }

  #slice(start: number, end: number): string {
    return this.#text.slice(this.#from + start, this.#from + end);
  }
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= ZERO + 9;
}
