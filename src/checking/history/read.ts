import { inputError } from '../../util/errors.js';
import { HEAP_HINT, heapLimitText, isOutOfMemory } from '../../util/heap.js';
import { readText, replaceInLines } from '../../util/text.js';
import { readJepsenEdn } from './jepsen-edn.js';
import { readJepsenLog } from './jepsen-log.js';
import { beginsAsJsonLog, isJsonLog, plainLogOf } from './json-log.js';
import { readJson } from './json.js';
import { detectKeyedValues, splitKeyedValues } from './keyed-values.js';
import { MAX_HISTORY_BYTES } from './limits.js';
import { readOptionsOf, type ReadOptions } from './options.js';
import { HistorySource, type Dialect, type SourceOptions } from './source.js';
import type { TimeOrder } from './time-order.js';
import { convertTimes, UNIT_HINT, type UnitDoubt } from './time-unit.js';
import type { Operation } from './types.js';

const JSON_START = /^\s*(\[\s*)?\{\s*"/;
const EDN_START = /^([[(]?(\{|#[\w.]+\{|#_)|\[])/;
/** A log that was saved from a terminal has these, even right after a value. The last may be cut off. */
// eslint-disable-next-line no-control-regex
const COLOURS = /\x1b(?:\[[\d;]*[mK]|\[?[\d;]*$)/g;
const UNRECOGNISED = "it begins as neither JSON nor EDN, and has no lines of Jepsen's log";

/** A history that has been read, and what its file left open. */
export interface Recording {
  operations: Operation[];
  /** Whether it has the header that a run writes. */
  hasHeader: boolean;
  warnings: string[];
  unitDoubt: UnitDoubt | undefined;
  /** Whether the lines alone put some call after one that ended at the time when it began. */
  hasOrderedTies: boolean;
  /** With `order: 'time'`: the other numberings of the events. */
  timeOrder: TimeOrder | undefined;
  /** With `anyShape`, if the values were taken for `[key value]`: reads them whole instead. */
  withWholeValues: (() => Recording) | undefined;
}

/**
 * Reads a history in JSON or EDN, or Jepsen's log, whatever the file is called. The operations come
 * in order of invocation. Only a run that recorded nothing has none: any other such file is refused.
 */
export async function readHistory(
  path: string,
  options: ReadOptions & { onWarning?: (message: string) => void } = {},
): Promise<Operation[]> {
  const { operations, warnings, unitDoubt } = await readRecording(path, readOptionsOf(options));
  if (unitDoubt) warnings.push(describeDoubt(unitDoubt));
  for (const warning of warnings) options.onWarning?.(warning);
  return operations;
}

export function describeDoubt({ reason }: UnitDoubt): string {
  return `The file does not state the unit of its times: ${reason}. ${UNIT_HINT}`;
}

export async function readRecording(path: string, options: SourceOptions): Promise<Recording> {
  const limits = { what: 'history', maxBytes: MAX_HISTORY_BYTES, mayBeCut: true };
  const text = await readText(path, limits).catch((error: unknown) => refuseIfFull(path, error));
  return parse(path, text, options);
}

function parse(path: string, text: string, options: SourceOptions): Recording {
  try {
    const { source, dialect } = readEvents(path, text, options);
    source.pair();
    const unitDoubt = convertTimes(source, dialect);
    if (options.keysIn === 'value') splitKeyedValues(source);
    const detects = options.keysIn === undefined && dialect !== 'ours';
    const isSplit = detects && detectKeyedValues(source, dialect !== 'json');
    return {
      ...source.finish(),
      hasHeader: dialect === 'ours',
      warnings: source.warnings,
      unitDoubt,
      hasOrderedTies: dialect !== 'ours' && source.hasOrderedTies,
      withWholeValues: isSplit && options.anyShape ? rereader(path, text, options) : undefined,
    };
  } catch (error) {
    return refuseIfFull(path, error);
  }
}

function rereader(path: string, text: string, options: SourceOptions): () => Recording {
  return () => parse(path, text, { ...options, keysIn: 'field' });
}

function readEvents(
  path: string,
  text: string,
  options: SourceOptions,
): { source: HistorySource; dialect: Dialect } {
  let source = new HistorySource(path, text, options);
  const opening = openingOf(text);
  let dialect: Dialect = 'edn';
  let cause = 'it has no events of clients';
  if (JSON_START.test(text) && !beginsAsJsonLog(text)) dialect = readJson(source);
  else if (EDN_START.test(opening) && !JSON_START.test(text)) {
    readJepsenEdn(source);
  } else {
    source = source.withText(replaceInLines(text, COLOURS, ''));
    const inJson = isJsonLog(source.text);
    if (inJson) source = source.withText(plainLogOf(source));
    readJepsenLog(source);
    cause = opening === '' ? 'it is empty' : UNRECOGNISED;
    if (inJson) cause = 'it is a log as --logging-json writes it, and no line is an operation';
  }
  if (source.eventCount === 0 && dialect !== 'ours') {
    const hint = "Give a run's history.jsonl, or Jepsen's history.edn, history.txt or jepsen.log.";
    throw inputError(`The history ${path} holds no operations: ${cause}.`, hint);
  }
  const quoted = source.ednNames.usedBothWays();
  return quoted.size > 0 ? readEvents(path, text, { ...options, quoted }) : { source, dialect };
}

function refuseIfFull(path: string, error: unknown): never {
  if (!isOutOfMemory(error)) throw error;
  const message = `The history ${path} does not fit in ${heapLimitText()}.`;
  throw inputError(message, `${HEAP_HINT} Or split the history by key.`, { cause: error });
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
