// With --logging-json, Jepsen writes each line of its log as an object of Logstash's layout.
import { ignored } from '../../util/debug.js';
import { reserveHeap } from '../../util/heap.js';
import { replaceInLines } from '../../util/text.js';
import { MAX_LINE_LENGTH } from './limits.js';
import type { HistorySource } from './source.js';
import { isMap } from './values.js';

const LOGGER_FIELD = /"logger_name"\s*:\s*"jepsen\./;
const OPERATIONS = /"jepsen\.(?:util|print)"/;
/** A console has other lines too, and may put something before each. */
const OBJECTS = /\{\s?".*\n?/g;
const LOGGERS = ['jepsen.util', 'jepsen.print', 'jepsen.core'];

/** Whether a text that begins with a JSON object is a log, and not a list of events. */
export function beginsAsJsonLog(text: string): boolean {
  const [first = ''] = text.slice(0, 2 ** 16).split(/\}\s*(?:,\s*\{|\n)/, 1);
  return /"(?:logger_name|@timestamp)"\s*:/.test(first) && !/"process"\s*:/.test(first);
}

export function isJsonLog(text: string): boolean {
  return LOGGER_FIELD.test(text) || (/^\s*[[{]/.test(text) && beginsAsJsonLog(text));
}

/** The same log in the plain layout, with every line where it was. */
export function plainLogOf(source: HistorySource): string {
  return replaceInLines(source.text, OBJECTS, (line, offset) => {
    const end = line.endsWith('\n') ? '\n' : '';
    const record = recordOf(line);
    if (record) return LOGGERS.includes(record.logger) ? `${record.logger} ${record.line}\n` : end;
    if (end === '') source.passOverLastLine(offset);
    else if (OPERATIONS.test(line) || /"message":\s*"\d+\\t:/.test(line)) {
      throw source.refuse('it is not one whole JSON object', undefined, offset);
    }
    return end;
  });
}

function recordOf(line: string): { logger: string; line: string } | undefined {
  if (line.length > MAX_LINE_LENGTH) return undefined;
  reserveHeap(24 * line.length);
  try {
    const record: unknown = JSON.parse(line);
    if (!isMap(record) || typeof record.message !== 'string') return undefined;
    const logger = typeof record.logger_name === 'string' ? record.logger_name : '';
    return { logger, line: record.message.split(/[\r\n]/, 1)[0] ?? '' };
  } catch (error) {
    return ignored("parsing a line of Jepsen's log as JSON")(error);
  }
}
