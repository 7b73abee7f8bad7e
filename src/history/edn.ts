// The package's index has only a parser of whole strings, which hides where and whether input ends.
import { EDNListParser } from 'edn-data/dist/parse.js';
import { messageOf } from '../host/errors.js';
import type { HistorySource } from './source.js';
import type { Json } from './types.js';

/** Input goes to the parser in pieces of this size, so that runaway nesting is stopped early. */
const PIECE = 4096;

/** The parser's private numbers: its mode outside strings and comments, and the kinds on its stack. */
const BETWEEN_VALUES = 0;
const [VECTOR, LIST, MAP, SET] = [0, 1, 2, 3];
const CLOSES: Readonly<Record<string, number[]>> = { ']': [VECTOR], ')': [LIST], '}': [MAP, SET] };
type Open = [kind: number, content: [pairs: unknown[], loneKey: unknown[]]];

/** Reads a stream of EDN values. Its errors name the source's current line. */
export class EdnReader {
  readonly #parser = new EDNListParser({
    mapAs: 'map',
    setAs: 'array',
    listAs: 'array',
    keywordAs: 'string',
    symbolAs: 'string',
    charAs: 'string',
    tagHandlers: { inst: (text) => text },
  });

  constructor(readonly source: HistorySource) {
    this.#parser.next('('); // The parser hands out the elements of one outer list.
  }

  /** The values that `text` completes, for `toJson` and `fieldsOf`. */
  feed(text: string): unknown[] {
    const values: unknown[] = [];
    for (let start = 0; start < text.length; start += PIECE) {
      for (const part of text.slice(start, start + PIECE).split(/(?=[\])}])/)) {
        this.#checkCloser(part.charAt(0));
        values.push(...this.#next(part));
      }
      this.source.checkDepth(this.#parser.stack.length);
    }
    return values;
  }

  /** Refuses input that stopped in the middle of a value. */
  end(): void {
    const rest = this.#next('\n)');
    if (!this.#parser.isDone() || rest.length > 0) throw cutOff(this.source);
  }

  /** The parser would let any bracket close anything, and drop a key that has no value. */
  #checkCloser(bracket: string): void {
    const kinds = CLOSES[bracket];
    if (!kinds || Number(this.#parser.mode) !== BETWEEN_VALUES) return;
    this.#parser.match(); // Ends the word before the bracket.
    this.#parser.updateStack();
    const open = this.#parser.stack.at(-1) as Open | undefined;
    if (!open) throw this.source.refuse(`a "${bracket}" closes nothing`);
    if (!kinds.includes(open[0])) throw this.#invalid('its brackets do not match');
    if (open[0] === MAP && open[1][1].length > 0) throw this.#invalid('a key has no value');
  }

  #invalid(cause: string): Error {
    return this.source.refuse(`it is not valid EDN: ${cause}`);
  }

  #next(text: string): unknown[] {
    try {
      return this.#parser.next(text);
    } catch (error) {
      throw this.#invalid(messageOf(error));
    }
  }
}

export function cutOff(source: HistorySource): Error {
  const hint = 'Check that the file was copied whole, and that its brackets and quotes match.';
  return source.refuse('it ends in the middle of a value', hint);
}

/** The fields of a map, or of a record such as `#jepsen.history.Op{…}`. */
export function fieldsOf(value: unknown): Map<unknown, unknown> | undefined {
  const content = isTagged(value) ? value.val : value;
  return content instanceof Map ? content : undefined;
}

/** Keywords and symbols become strings, lists and sets become arrays, and tags are dropped. */
export function toJson(value: unknown, source: HistorySource, depth = 0): Json {
  source.checkDepth(depth);
  const inner = (part: unknown): Json => toJson(part, source, depth + 1);
  if (Array.isArray(value)) return value.map(inner);
  if (value instanceof Map) {
    return Object.fromEntries([...value].map(([key, part]) => [toText(inner(key)), inner(part)]));
  }
  if (isTagged(value)) {
    const tuple = value.tag === 'jepsen.independent.Tuple' ? fieldsOf(value) : undefined;
    return inner(tuple ? [tuple.get('key'), tuple.get('value')] : value.val);
  }
  if (typeof value !== 'bigint') return (value ?? null) as Json;
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

export function toText(value: Json): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}

function isTagged(value: unknown): value is { tag: string; val: unknown } {
  return typeof value === 'object' && value !== null && 'tag' in value;
}
