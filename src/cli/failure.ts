import { inspect } from 'node:util';
import { CommanderError } from 'commander';
import { isDebugging } from '../util/debug.js';
import { explain, messageOf, TestbedError, type ErrorCode } from '../util/errors.js';
import { paint } from './colour.js';
import { printError } from './print.js';

/** Clear of 0, 1 and 2, which are verdicts. Where sysexits(3) has a code for it, it is that one. */
export const EXIT_CODES: Readonly<Record<ErrorCode | 'bug', number>> = {
  input: 64,
  state: 65,
  guest: 66,
  fault: 67,
  snapshot: 68,
  prerequisite: 69,
  bug: 70,
  timeout: 71,
  host: 74,
  busy: 75,
  aborted: 130,
};

/** Prints the cause and the next step, and returns the exit code, which is never a verdict's. */
export function reportFailure(thrown: unknown): number {
  // Commander has printed its own message.
  if (thrown instanceof CommanderError) return EXIT_CODES.input;
  const error = explain(thrown);
  const expected = error instanceof TestbedError;
  const hint = expected
    ? error.hint
    : 'This is a bug. Run the command with --debug, and report what it prints.';
  const label = (word: string, colour: 'red' | 'cyan'): string =>
    paint(process.stderr, colour, `${word}:`);
  printError(`${label('error', 'red')} ${messageOf(error)}`, `${label('next', 'cyan')} ${hint}`);
  if (isDebugging()) printError(inspect(error));
  // A module of the user's can make a TestbedError with any code.
  return (expected ? EXIT_CODES[error.code] : undefined) ?? EXIT_CODES.bug;
}
