import { cutOff, EdnReader, toJson } from './edn.js';
import { JEPSEN_TYPES } from './jepsen.js';
import type { HistorySource } from './source.js';
import type { Json } from './types.js';

/** The logger's name, as each of Jepsen's layouts ends it, and then a client's number. */
const LOGGED = /jepsen\.(?:util|print)(?::|[^\S\n]+-)?[^\S\n]+(?=\d+[^\S\n]+:)/;
/** history.txt has the same columns with nothing before them. */
const BARE = /^(?=\d+\s+:)/;
const COLUMNS = /^(\d+)\s+:(\S+)\s+:?(\S+)\s+(.+)$/s;

/** Reads the clients' operations from Jepsen's log, and passes over all its other lines. */
export function readJepsenLog(source: HistorySource): void {
  const prefix = LOGGED.test(source.text) ? LOGGED : BARE;
  for (const line of source.lines()) {
    const found = prefix.exec(line);
    if (!found) continue;
    const [, process, name, f, rest] =
      COLUMNS.exec(line.slice(found.index + found[0].length)) ?? [];
    const type = JEPSEN_TYPES.get(name);
    if (!type || f === undefined || rest === undefined) {
      throw source.refuse('expected a process, :invoke, :ok, :fail or :info, an :f and a value');
    }
    source.add({ process: Number(process), type, f, ...valueAndError(source, rest) });
  }
}

/** The error is free text, so the value's end can only be found by reading up to it. */
function valueAndError(source: HistorySource, text: string): { value: Json; error?: string } {
  const reader = new EdnReader(source);
  const padded = `${text}  `;
  for (let index = 0; index < padded.length; index++) {
    const [value] = reader.feed(padded.charAt(index));
    if (value === undefined) continue;
    return { value: toJson(value, source), error: text.slice(index).trim() || undefined };
  }
  throw cutOff(source);
}
