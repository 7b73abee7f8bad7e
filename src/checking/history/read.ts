import { inputError } from '../../util/errors.js';
import { readText } from '../../util/text.js';
import { readJepsenEdn } from './jepsen-edn.js';
import { readJepsenLog } from './jepsen-log.js';
import { readJson } from './json.js';
import { MAX_HISTORY_BYTES } from './limits.js';
import { HistorySource } from './source.js';
import type { Operation } from './types.js';

const JSON_START = /^\s*(\[\s*)?\{\s*"/;
const EDN_START = /^([[(]?(\{|#[\w.]+\{|#_)|\[])/;
/** A log that was saved from a terminal has these, even right after a value. */
// eslint-disable-next-line no-control-regex
const COLOURS = /\x1b\[[\d;]*[mK]/g;
const UNRECOGNISED = "it begins as neither JSON nor EDN, and has no lines of Jepsen's log";

/**
 * Reads a history in JSON or EDN, or Jepsen's log, whatever the file is called. The operations come
 * in order of invocation. Only a run that recorded nothing has none: any other such file is refused.
 */
export async function readHistory(path: string): Promise<Operation[]> {
  const text = await readText(path, { what: 'history', maxBytes: MAX_HISTORY_BYTES });
  let source = new HistorySource(path, text);
  const opening = openingOf(text);
  let cause = 'it has no events of clients';
  if (JSON_START.test(text)) {
    const hasHeader = readJson(source);
    if (hasHeader) return source.finish();
  } else if (EDN_START.test(opening)) {
    readJepsenEdn(source);
  } else {
    source = new HistorySource(path, text.replace(COLOURS, ''));
    readJepsenLog(source);
    cause = opening === '' ? 'it is empty' : UNRECOGNISED;
  }
  if (source.eventCount > 0) return source.finish();
  const hint = "Give a run's history.jsonl, or Jepsen's history.edn, history.txt or jepsen.log.";
  throw inputError(`The history ${path} holds no operations: ${cause}.`, hint);
}

/** The first few characters that are neither space nor an EDN comment. */
function openingOf(text: string): string {
  let opening = '';
  for (const [part] of text.matchAll(/;.*|[^\s;]{1,200}/g)) {
    if (!part.startsWith(';')) opening += part;
    if (opening.length >= 200) break;
  }
  return opening;
}
