import { EdnParser, END } from './edn.js';
import { EntryReader } from './events.js';
import { CutOff, type HistorySource } from './source.js';
import type { Json } from './types.js';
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
    let entry: Json;
    try {
      entry = parser.readEntry();
    } catch (error) {
      if (!(error instanceof CutOff && closer === END && source.isAtLastLine())) throw error;
      return source.passOverLastLine();
    }
    if (!isMap(entry)) throw source.refuse('expected a map with :process, :type and :f');
    const isClient = typeof entry.process === 'number';
    if (isClient && (entry.type === 'invoke' || entry.type === 'ok')) parser.expectNoRepeatedKey();
    source.ednNames.endEntry(isClient && entry.type === 'invoke');
    reader.add(entry);
  }
  parser.at++;
  if (parser.peek() !== END) {
    throw source.refuse('there is more after the closing bracket', undefined, parser.at);
  }
}
