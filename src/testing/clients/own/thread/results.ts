import { inspect } from 'node:util';
import type { Json } from '../../../../checking/history/types.js';
import { acknowledgement } from '../answers.js';
import { REQUESTS, type OwnOperation } from '../requests.js';
import type { Answer } from '../types.js';

const MAX_DEPTH = 8;

/** The answer that an operation of a module gave by returning `result`. */
export function answerOf(f: OwnOperation, result: unknown): Answer {
  // Neither is an acknowledgement, though nothing was thrown.
  if (result instanceof Error) return { type: 'unknown', error: describeError(result) };
  const { ok, status } = Object(result) as Partial<Response>;
  if (ok === false && typeof status === 'number')
    return { type: 'unknown', error: `HTTP ${status}` };
  // What a library returns for a write is of no interest, and may be anything.
  if (REQUESTS[f].answer === acknowledgement) return { type: 'ok', value: result !== false };
  const value = toJson(result, 0);
  if (value !== undefined) return { type: 'ok', value };
  return { type: 'malformed', error: inspect(result, { depth: 2, breakLength: Infinity }) };
}

/** Unlike `JSON.stringify`, this turns neither undefined nor NaN into null, which means "absent". */
function toJson(value: unknown, depth: number): Json | undefined {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString();
  if (depth === MAX_DEPTH || !(Array.isArray(value) || value instanceof Set)) return undefined;
  const items = Array.from(value as Iterable<unknown>, (item) => toJson(item, depth + 1));
  return items.every((item) => item !== undefined) ? items : undefined;
}

/** With its cause, since `fetch` says no more than "fetch failed". */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : inspect(error);
  const cause = error.cause instanceof Error ? `: ${error.cause.message}` : '';
  return `${error.message || error.name}${cause}`;
}
