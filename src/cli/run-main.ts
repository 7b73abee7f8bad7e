import { CommanderError } from 'commander';
import { hasLoadedUserModule } from '../util/user-module-mark.js';
import { reportFailure } from './failure.js';
import { RanElsewhere } from './guard/hook.js';
import { isOutputError, outputFailure, watchOutput } from './output-errors.js';

const HIGHEST_VERDICT = 2;
const LINGER_MS = 500;

/**
 * Runs a program so that it exits with 0, 1 or 2 only if `main` has returned and its output was
 * written. Left to itself, Node exits with 1 at a crash and with 0 when the event loop empties.
 */
export function runMain(main: () => Promise<unknown>): void {
  let ended = false;
  const crash = (error: unknown): never => {
    ended = true;
    process.exit(reportFailure(error));
  };
  process.on('uncaughtException', crash).on('unhandledRejection', crash);
  process.on('exit', (code) => {
    if (code > HIGHEST_VERDICT) return;
    const error = ended ? outputFailure() : new Error('The command ended before it had finished.');
    if (error !== undefined) process.exitCode = reportFailure(error);
  });
  watchOutput();
  const fail = (error: unknown): void => {
    // A reader that has left is no failure, and any other error of the output is reported at exit.
    if (isOutputError(error)) return;
    if (error instanceof RanElsewhere) process.exitCode = error.exitCode;
    else process.exitCode = isHelp(error) ? 0 : reportFailure(error);
  };
  void Promise.resolve()
    .then(main)
    .catch(fail)
    .finally(() => {
      ended = true;
      if (hasLoadedUserModule()) void exitOnceWritten();
    });
}

/** A user's module may have left a timer or a connection, which would keep the process for ever. */
async function exitOnceWritten(): Promise<void> {
  const written = (stream: NodeJS.WriteStream): Promise<unknown> =>
    new Promise((resolve) => stream.write('', resolve));
  await Promise.all([process.stdout, process.stderr].map(written));
  // This timer fires only if something else keeps the process, and lets it finish a short task.
  setTimeout(() => process.exit(), LINGER_MS).unref();
}

function isHelp(error: unknown): boolean {
  return error instanceof CommanderError && error.exitCode === 0;
}
