import { CommanderError } from 'commander';
import { reportFailure } from './failure.js';
import { isOutputError, outputFailure, watchOutput } from './output-errors.js';

const HIGHEST_VERDICT = 2;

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
    process.exitCode = isHelp(error) ? 0 : reportFailure(error);
  };
  void Promise.resolve()
    .then(main)
    .catch(fail)
    .finally(() => (ended = true));
}

function isHelp(error: unknown): boolean {
  return error instanceof CommanderError && error.exitCode === 0;
}
