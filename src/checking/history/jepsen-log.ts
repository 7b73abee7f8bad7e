import { EdnParser } from './edn.js';
import { eventTypeOf } from './events.js';
import { unwrapKeys } from './jepsen.js';
import type { HistorySource } from './source.js';

const GAP = String.raw`[^\S\n]+`;
/** A client's number, and then its type and f if the line is whole. */
const COLUMNS = String.raw`(\d+)${GAP}:(?:(\S+)${GAP}:?(\S+)${GAP}(?=\S))?`;
/** The logger's name, as each of Jepsen's layouts ends it. */
const LOGGED = String.raw`jepsen\.(?:util|print)(?::|${GAP}-)?${GAP}${COLUMNS}`;
/** history.txt has the same columns with nothing before them. */
const BARE = String.raw`(?<![^\n])[^\S\n]*${COLUMNS}`;

/** Reads the clients' operations from Jepsen's log, and skips all its other lines. */
export function readJepsenLog(source: HistorySource): void {
  const { text } = source;
  const parser = new EdnParser(source);
  const pattern = new RegExp(new RegExp(LOGGED).test(text) ? LOGGED : BARE, 'g');
  for (let found; (found = pattern.exec(text)); pattern.lastIndex = parser.end) {
    const [, process, name, f] = found;
    const type = eventTypeOf(name);
    source.offset = found.index;
    if (!type || f === undefined) {
      throw source.refuse('expected a process, :invoke, :ok, :fail or :info, an :f and a value');
    }
    const newline = text.indexOf('\n', pattern.lastIndex);
    parser.at = pattern.lastIndex;
    parser.end = newline === -1 ? text.length : newline;
    parser.repeatedKey = undefined;
    const value = parser.read();
    if (type === 'invoke' || type === 'ok') parser.expectNoRepeatedKey();
    const error = text.slice(parser.at, parser.end).trim() || undefined;
    source.add({ process: Number(process), type, f, value, error });
  }
  unwrapKeys(source, true);
}
