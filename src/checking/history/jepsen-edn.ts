import { EdnParser, END } from './edn.js';
import { EntryReader } from './events.js';
import { convertTimes, unwrapKeys } from './jepsen.js';
import type { HistorySource } from './source.js';
import { isMap } from './values.js';

const CLOSERS: Partial<Record<string, string>> = { '[': ']', '(': ')' };

/** Reads Jepsen's history.edn: maps or records one after another, or all in one vector or list. */
export function readJepsenEdn(source: HistorySource): void {
  const parser = new EdnParser(source);
  const reader = new EntryReader(source, ':');
  parser.peek();
  const closer = CLOSERS[source.text.charAt(parser.at)]?.charCodeAt(0) ?? END;
  if (closer !== END) parser.at++;
  for (let code; (code = parser.peek()) !== closer;) {
    if (code === END) throw source.cutOff();
    source.offset = parser.at;
    parser.repeatedKey = undefined;
    const entry = parser.read();
    if (!isMap(entry)) throw source.refuse('expected a map with :process, :type and :f');
    if (typeof entry.process === 'number' && (entry.type === 'invoke' || entry.type === 'ok')) {
      parser.expectNoRepeatedKey();
    }
    reader.add(entry);
  }
  parser.at++;
  if (parser.peek() !== END) {
    throw source.refuse('there is more after the closing bracket', undefined, parser.at);
  }
  convertTimes(source);
  unwrapKeys(source, true);
}
