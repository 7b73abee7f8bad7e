import type { Json } from '../../../checking/history/types.js';
import { address } from '../../../machines/workspace/topology.js';
import type { LeaseTerms } from '../types.js';
import type { Answer } from './types.js';

/* The lines that a client program reads and writes. */

const PROTOCOL_VERSION = 1;
export const HELLO = { f: 'hello', key: '', value: { version: PROTOCOL_VERSION } };

export interface Question extends LeaseTerms {
  f: string;
  key: string;
  value: Json;
  replica: number;
}

const TYPES = ['ok', 'fail', 'unknown', 'unsupported'] as const;

/** The version that a program asks for in its answer to `hello`. */
export function versionIn({ type, value }: Answer): number {
  const { version } = Object(value) as { version?: unknown };
  return type === 'ok' && typeof version === 'number' ? version : PROTOCOL_VERSION;
}

/** A program of version 1 may refuse a field that it does not know, so it gets none of the later ones. */
export function formatCall(id: number, question: Question, version = PROTOCOL_VERSION): string {
  const { f, key, value, replica, ttl = null, owner = null } = question;
  const call = { id, f, key, value, replica, address: address(replica, 'cluster') };
  return `${JSON.stringify(version >= 2 ? { ...call, ttl, owner } : call)}\n`;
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
