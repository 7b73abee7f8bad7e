import type { Json } from '../../../checking/history/types.js';
import { address } from '../../../machines/workspace/topology.js';
import type { Answer } from './types.js';

/* The lines that a client program reads and writes. */

const PROTOCOL_VERSION = 1;
export const HELLO = { f: 'hello', key: '', value: { version: PROTOCOL_VERSION } };

export interface Question {
  f: string;
  key: string;
  value: Json;
  replica: number;
}

const TYPES = ['ok', 'fail', 'unknown', 'unsupported'] as const;

export function formatCall(id: number, { f, key, value, replica }: Question): string {
  return `${JSON.stringify({ id, f, key, value, replica, address: address(replica, 'cluster') })}\n`;
}

/** The answer and the id that it names, or what is wrong with the line. */
export function parseAnswer(line: string): { id: number; answer: Answer } | string {
  const printed = `printed ${excerpt(line)}`;
  let parsed: unknown;
  try {
    // Trimming also drops the byte-order mark with which some runtimes begin their output.
    parsed = JSON.parse(line.trim());
  } catch {
    return `${printed}, which is not JSON on one line (logs belong on standard error)`;
  }
  const { id, type, value, error } = Object(parsed) as Record<string, Json | undefined>;
  if (typeof id !== 'number') return `${printed}, which lacks the number "id"`;
  const known = TYPES.find((each) => each === type);
  if (known === undefined) return `${printed}, whose "type" is none of ${TYPES.join(', ')}`;
  const why = !error ? undefined : typeof error === 'string' ? error : JSON.stringify(error);
  // Either half could be the true one.
  if (known === 'ok' && why) return `${printed}, which is both ok and an error`;
  return { id, answer: { type: known, value, error: why } };
}

export function excerpt(text: string): string {
  return `\`${text.length > 100 ? `${text.slice(0, 100)}…` : text}\``;
}
