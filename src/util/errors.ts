import { cacheHint } from './locations.js';

/** What kind of thing went wrong. The command line gives each kind an exit code of its own. */
export type ErrorCode =
  /** An argument, option or file of the user's is wrong. */
  | 'input'
  /** The host lacks a program, firmware or image. */
  | 'prerequisite'
  /** The workspace is not in a state for this: not prepared, not running, of a newer format. */
  | 'state'
  /** Another command holds a lock, or another program a port. */
  | 'busy'
  | 'timeout'
  /** A guest, or the service in it, failed. */
  | 'guest'
  /** A fault did not take effect, or could not be undone. */
  | 'fault'
  /** A snapshot could not be saved, or does not fit this testbed. */
  | 'snapshot'
  /** A program, download or file operation on the host failed. */
  | 'host'
  | 'aborted';

const BRAND = Symbol.for('allocdb-qemu-testbed.error');

/** An expected failure: `message` gives the cause, and `hint` the next step. */
export class TestbedError extends Error {
  override readonly name: string = 'TestbedError';
  readonly code: ErrorCode;
  readonly hint: string;

  constructor(code: ErrorCode, message: string, hint: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    this.hint = hint;
    Object.defineProperty(this, BRAND, { value: true });
  }

  /** The command line's bundles and a user's workload each have a copy of this class. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== TestbedError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return value instanceof Error && BRAND in value;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `ENOENT`-style code of a system error. */
export function errnoOf(error: unknown): string | undefined {
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  return typeof code === 'string' && /^E[A-Z0-9]+$/.test(code) ? code : undefined;
}

const SYSTEM_HINTS: Readonly<Record<string, string>> = {
  ENOSPC: 'Free some disk space, then run the command again.',
  EDQUOT: 'Free some of your disk quota, then run the command again.',
  EACCES: 'Check who owns that path and its permissions.',
  EPERM: 'Check who owns that path and its permissions.',
  EROFS: 'Choose a path on a writable file system.',
};

/** Turns aborts and system errors into a `TestbedError`. Anything else is a bug, and stays as it is. */
export function explain(error: unknown): unknown {
  if (error instanceof TestbedError || !(error instanceof Error)) return error;
  if (error.name === 'AbortError' || error.name === 'TimeoutError') return aborted(error);
  const errno = errnoOf(error);
  if (errno === undefined) return error;
  const hint = cacheHint(error) ?? SYSTEM_HINTS[errno] ?? 'Check the path or address named above.';
  return new TestbedError('host', error.message, hint, { cause: error });
}

export function aborted(cause?: unknown): TestbedError {
  return new TestbedError('aborted', 'Interrupted.', 'Run the command again to finish.', { cause });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw aborted(signal.reason);
}

const ofCode =
  (code: ErrorCode) =>
  (message: string, hint: string, options?: ErrorOptions): TestbedError =>
    new TestbedError(code, message, hint, options);

export const inputError = ofCode('input');
export const prerequisiteError = ofCode('prerequisite');
export const stateError = ofCode('state');
export const timeoutError = ofCode('timeout');
export const guestError = ofCode('guest');
export const hostError = ofCode('host');

/** `what` names the value, as in "number of clients". */
export function invalidValue(what: string, value: unknown, hint: string): TestbedError {
  return inputError(`"${String(value)}" is not a valid ${what}.`, hint);
}

/** A later release wrote this file. */
export function newerFormat(path: string, version: number, readable: number): TestbedError {
  const message = `${path} has format version ${version}; this release reads version ${readable}.`;
  return new TestbedError('state', message, 'Upgrade allocdb-qemu-testbed.');
}

/** The same error, with one more sentence in its hint. */
export function withHint(error: unknown, sentence: string): unknown {
  if (!(error instanceof TestbedError)) return error;
  const { code, message, hint, cause = error } = error;
  return new TestbedError(code, message, `${hint} ${sentence}`, { cause });
}

/** Runs an entry point of the library, so that aborts and system errors come out as `TestbedError`s. */
export async function withExplainedErrors<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw explain(error);
  }
}
