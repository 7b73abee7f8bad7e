import { fstatSync, writeFileSync } from 'node:fs';
import { errnoOf, hostError, TestbedError } from '../util/errors.js';

const seen = new WeakSet<Error>();
const stdoutBroken = new AbortController();
let failure: TestbedError | undefined;

/** Aborts once standard output takes no more, because its reader has left or its disk is full. */
export const stdoutClosed: AbortSignal = stdoutBroken.signal;

/** Notes the errors of standard output and standard error, which would otherwise be crashes. */
export function watchOutput(): void {
  const streams = { 'standard output': process.stdout, 'standard error': process.stderr };
  for (const [name, stream] of Object.entries(streams)) {
    if (fstatSync(stream.fd).isFile()) writeInFull(stream);
    stream.on('error', (cause: Error) => {
      seen.add(cause);
      if (stream === process.stdout) stdoutBroken.abort(cause);
      // A reader such as `head` may leave early. That is not a failure.
      if (errnoOf(cause) === 'EPIPE') return;
      const hint = 'Free some disk space, or send the output elsewhere.';
      failure ??= hostError(`Cannot write ${name}: ${cause.message}`, hint, {
        cause,
      });
    });
  }
}

/** Why some output was lost, if any was. */
export function outputFailure(): TestbedError | undefined {
  return failure;
}

/** Whether `error` came from writing to standard output or standard error. */
export function isOutputError(error: unknown): boolean {
  return error instanceof Error && (seen.has(error) || isOutputError(error.cause));
}

/** Node reports a write to a file as complete even when the disk had room for only a part of it. */
function writeInFull(stream: NodeJS.WriteStream & { fd: number }): void {
  stream._write = (chunk: Buffer, _, done): void => {
    try {
      writeFileSync(stream.fd, chunk);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
}
