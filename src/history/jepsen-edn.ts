import { cutOff, EdnReader, fieldsOf, toJson, toText } from './edn.js';
import { JEPSEN_TYPES } from './jepsen.js';
import type { HistorySource } from './source.js';

const CLOSERS: Readonly<Record<string, string>> = { '[': ']', '(': ')' };

/** Reads Jepsen's history.edn: maps or records one after another, or all in one vector or list. */
export function readJepsenEdn(source: HistorySource): void {
  const reader = new EdnReader(source);
  const feed = (text: string): void => reader.feed(text).forEach((op) => addEvent(source, op));
  let closer: string | undefined;
  let first = true;
  // The outer brackets are kept from the parser, which then hands out each event at its own line.
  let heldBack = '';
  for (const whole of source.lines(Infinity)) {
    if (whole.startsWith(';')) continue;
    if (first) closer = CLOSERS[whole.charAt(0)];
    const line = first && closer ? whole.slice(1) : whole;
    first = false;
    feed(heldBack);
    const mayClose = closer !== undefined && line.endsWith(closer);
    heldBack = mayClose ? `${closer}\n` : '';
    feed(mayClose ? line.slice(0, -1) : `${line}\n`);
  }
  if (closer !== undefined && heldBack === '') throw cutOff(source);
  feed('\n');
  reader.end();
}

function addEvent(source: HistorySource, op: unknown): void {
  const fields = fieldsOf(op);
  if (!fields) throw source.refuse('expected a map with :process, :type and :f');
  const process = fields.get('process');
  if (process === 'nemesis') return;
  const [type, f, time] = [
    JEPSEN_TYPES.get(fields.get('type')),
    fields.get('f'),
    fields.get('time'),
  ];
  if (typeof process !== 'number') throw source.refuse(':process must be a number or :nemesis');
  if (!type) throw source.refuse(':type must be :invoke, :ok, :fail or :info');
  if (typeof f !== 'string') throw source.refuse(':f must be a keyword');
  if (type === 'ok' && f === 'read' && !fields.has('value')) {
    throw source.refuse('a read that is :ok needs a :value');
  }
  source.add({
    process,
    type,
    f,
    value: toJson(fields.get('value'), source),
    time: typeof time === 'number' ? time / 1e6 : undefined,
    error: fields.has('error') ? toText(toJson(fields.get('error'), source)) : undefined,
  });
}
