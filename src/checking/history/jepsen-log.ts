import { mayBeCut } from './cut-line.js';
import { EdnParser } from './edn.js';
import { eventTypeOf } from './events.js';
import { CutOff, type HistorySource } from './source.js';
import type { HistoryEvent } from './types.js';

const GAP = String.raw`[^\S\n]+`;
/** A client's number, and then its type and f if the line is whole. */
const COLUMNS = String.raw`(\d+)${GAP}:(?:(\S+)${GAP}:?(\S+)${GAP}(?=\S))?`;
/** How each of Jepsen's layouts ends the logger's name. */
const AFTER_LOGGER = String.raw`(?::|${GAP}-)?${GAP}`;
const LOGGED = String.raw`jepsen\.(?:util|print)${AFTER_LOGGER}${COLUMNS}`;
/** history.txt has the same columns with nothing before them. */
const BARE = String.raw`(?<![^\n])[^\S\n]*${COLUMNS}`;
/** What Jepsen logs before the first operation of a test, or after the last. */
const BETWEEN_TESTS = String.raw`jepsen\.core${AFTER_LOGGER}(?:Running test|Run complete|Analyzing|Analysis complete)|Everything looks good!|Analysis invalid!`;

/** Reads the clients' operations from Jepsen's log, and skips all its other lines. */
export function readJepsenLog(source: HistorySource): void {
  const { text } = source;
  const parser = new EdnParser(source);
  const pattern = new RegExp(new RegExp(LOGGED).test(text) ? LOGGED : BARE, 'g');
  for (let found; (found = pattern.exec(text)); pattern.lastIndex = parser.end) {
    if (source.eventCount > 0) expectOneTest(source, parser.end, found.index);
    source.offset = found.index;
    const newline = text.indexOf('\n', pattern.lastIndex);
    parser.at = pattern.lastIndex;
    parser.end = newline === -1 ? text.length : newline;
    const isLast = newline === -1 && source.eventCount > 0;
    const event = isLast ? wholeEventOf(found, parser) : eventOf(found, parser);
    if (!event) return source.passOverLastLine();
    source.ednNames.endEntry(event.type === 'invoke');
    source.add(event);
  }
}

function eventOf([, process, name, f]: RegExpExecArray, parser: EdnParser): HistoryEvent {
  const { source } = parser;
  const type = eventTypeOf(name);
  if (!type || f === undefined) {
    throw source.refuse('expected a process, :invoke, :ok, :fail or :info, an :f and a value');
  }
  const value = parser.readValue();
  if (type === 'invoke' || type === 'ok') parser.expectNoRepeatedKey();
  const error = source.text.slice(parser.at, parser.end).trim() || undefined;
  return { process: Number(process), type, f, value, error };
}

/** The event of a last line that has no newline, unless the line may be cut off. */
function wholeEventOf(found: RegExpExecArray, parser: EdnParser): HistoryEvent | undefined {
  if (found[3] === undefined) return undefined;
  const rest = parser.source.text.slice(parser.at);
  try {
    const event = eventOf(found, parser);
    const isOpenEnded = parser.at === parser.end && !/[\])}"]$/.test(rest);
    return isOpenEnded && mayBeCut(parser.source, event, rest) ? undefined : event;
  } catch (error) {
    if (error instanceof CutOff) return undefined;
    throw error;
  }
}

const betweenTests = new RegExp(BETWEEN_TESTS);

/** Each test begins with an empty store, so the reads of a second would look like lost writes. */
function expectOneTest(source: HistorySource, from: number, to: number): void {
  if (source.text.lastIndexOf('\n', to) === from) return;
  const found = betweenTests.exec(source.text.slice(from, to));
  if (!found) return;
  const problem = 'one test ends here and another follows, so the log holds more than one test';
  const hint = "Check each test's own history.edn or jepsen.log, or split the log at that line.";
  throw source.refuse(problem, hint, from + found.index);
}
