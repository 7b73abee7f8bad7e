import { TestbedError } from '../host/errors.js';
import { readText } from '../host/text.js';
import { readJepsenEdn } from './jepsen-edn.js';
import { readJepsenLog } from './jepsen-log.js';
import { unwrapKeys } from './jepsen.js';
import { readJsonLines } from './json-lines.js';
import { MAX_HISTORY_BYTES } from './limits.js';
import { HistorySource } from './source.js';
import type { Operation } from './types.js';

const UNRECOGNISED = "it begins as neither JSON Lines nor EDN, and has no lines of Jepsen's log";

/**
 * Reads our JSON Lines, Jepsen's history.edn or Jepsen's log, whatever the file is called. Only a
 * run that recorded nothing gives no operations: any other file without them is refused.
 */
export async function readHistory(path: string): Promise<Operation[]> {
  const text = await readText(path, { what: 'history', maxBytes: MAX_HISTORY_BYTES });
  const source = new HistorySource(path, text);
  const opening = openingOf(source);
  if (opening.startsWith('{"')) {
    readJsonLines(source);
    return source.pair();
  }
  if (opening.startsWith('[{"')) {
    throw source.refuse('it is a JSON array', "Write one event a line, as `jq -c '.[]'` does.");
  }
  const isEdn = /^[[(]?(\{|#[\w.]+\{)|^\[]/.test(opening);
  if (isEdn) readJepsenEdn(source);
  else readJepsenLog(source);
  if (source.events.length === 0) {
    const hint = "Give a run's history.jsonl, or Jepsen's history.edn, history.txt or jepsen.log.";
    const cause =
      opening === '' ? 'it is empty' : isEdn ? 'it has no events of clients' : UNRECOGNISED;
    throw new TestbedError('input', `The history ${path} holds no operations: ${cause}.`, hint);
  }
  unwrapKeys(source);
  return source.pair();
}

/** The first few characters that are neither space nor an EDN comment. */
function openingOf(source: HistorySource): string {
  let opening = '';
  for (const line of source.lines(Infinity)) {
    if (!line.startsWith(';')) opening += line.slice(0, 200).replace(/\s/g, '');
    if (opening.length >= 3) break;
  }
  return opening;
}
