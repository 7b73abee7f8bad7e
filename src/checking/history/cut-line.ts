import type { HistorySource } from './source.js';
import type { HistoryEvent, Json } from './types.js';
import { toText } from './values.js';

const WORDS = ['nil', 'true', 'false'];
const REGISTER = ['read', 'write', 'cas'];

/**
 * Whether `token`, with which a log ends, may be only the beginning of the event's value, as `1` is of
 * `12`. A file that was typed often has no last newline either, and its last line must count.
 */
export function mayBeCut(source: HistorySource, { type }: HistoryEvent, token: string): boolean {
  // The value of any other completion is ignored.
  if ((type !== 'ok' && type !== 'invoke') || WORDS.includes(token)) return false;
  // Nothing can have seen the argument of the last event.
  if (type === 'invoke') return !/\d$/.test(token);
  const start = token.replace(/^:/, '');
  const continues = (value: Json | undefined): boolean => {
    if (Array.isArray(value)) return value.some(continues);
    const text = value === undefined || value === null ? '' : toText(value);
    return text.length > start.length && text.startsWith(start);
  };
  if (continues(WORDS) || continues(source.options.initial)) return true;
  // Only a register answers with no other values than those in the file.
  return source.operations.some(
    ({ f, input, output }) => !REGISTER.includes(f) || continues(input) || continues(output),
  );
}
