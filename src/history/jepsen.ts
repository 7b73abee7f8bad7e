import { toText } from './edn.js';
import type { HistorySource } from './source.js';
import type { HistoryEvent, Json } from './types.js';

/** Jepsen's types of event, by their names here. */
export const JEPSEN_TYPES = new Map<unknown, HistoryEvent['type']>([
  ['invoke', 'invoke'],
  ['ok', 'ok'],
  ['fail', 'fail'],
  ['info', 'unknown'],
]);

/**
 * A test of independent keys wraps every value as `[key value]`, and nothing in the file says so.
 * The invocations tell: there even a read has a pair, and a cas has a pair within a pair.
 */
export function unwrapKeys(source: HistorySource): void {
  const wrapped = ({ type, f, value }: HistoryEvent): boolean =>
    type !== 'invoke' || (isPair(value) && !Array.isArray(value[0]) && (f !== 'cas' || isPair(value[1])));
  if (!source.events.every(wrapped)) return;
  source.events.forEach((event, index) => {
    if (isPair(event.value)) {
      event.key = toText(event.value[0]);
      event.value = event.value[1];
    } else if (event.type === 'ok') {
      throw source.refuseEvent(index, 'its value is not [key value], as that of its invocation is');
    }
  });
}

function isPair(value: Json | undefined): value is [Json, Json] {
  return Array.isArray(value) && value.length === 2;
}
