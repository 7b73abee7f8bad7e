import { messageOf } from './errors.js';
import { escapeControls, shortestEscape } from './printable.js';

/** `--debug` sets it too. It is not kept in a variable, since each bundle has its own copy of those. */
export const DEBUG_VARIABLE = 'ALLOCDB_TESTBED_DEBUG';

export type DebugArea = 'qmp' | 'agent' | 'ssh' | 'tool' | 'supervisor' | 'ignored';

const MAX_LENGTH = 500;
/** A private key, even one that is cut off, and the body of a public one. */
const KEYS = /-----BEGIN [A-Z ]*KEY-----[^]*?(-----END [A-Z ]*KEY-----|$)|\bAAAA[\w+/]{40,}=*/g;

const listeners = new Set<(line: string) => void>();

export function isDebugging(): boolean {
  return !/^(0|false|)$/i.test(process.env[DEBUG_VARIABLE] ?? '');
}

/** Hands `listener` every debug line of this process, until the function that it returns is called. */
export function onDebugLine(listener: (line: string) => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** Writes one line to the debug log, with keys removed and control characters escaped. */
export function debug(area: DebugArea, message: string): void {
  const printing = isDebugging();
  if (!printing && listeners.size === 0) return;
  const text = message.replace(KEYS, '[key]').slice(0, MAX_LENGTH);
  const escaped = escapeControls(text, { escape: shortestEscape });
  const line = `${new Date().toISOString()} debug[${process.pid}] ${area}: ${escaped}`;
  if (printing) process.stderr.write(`${line}\n`);
  for (const listener of listeners) listener(line);
}

/** Logs a call when it starts, and again with its duration when it ends. Its result is not logged. */
export async function traced<T>(area: DebugArea, call: string, work: () => Promise<T>): Promise<T> {
  const started = performance.now();
  const took = (): string => `${(performance.now() - started).toFixed(1)} ms`;
  debug(area, `start ${call}`);
  try {
    const result = await work();
    debug(area, `done in ${took()}: ${call}`);
    return result;
  } catch (error) {
    debug(area, `failed after ${took()}: ${call}: ${messageOf(error)}`);
    throw error;
  }
}

/** A handler for an error that must not stop the work: `.catch(ignored('removing the lock'))`. */
export function ignored(during: string): (error: unknown) => undefined {
  return (error) => void debug('ignored', `${during}: ${messageOf(error)}`);
}
