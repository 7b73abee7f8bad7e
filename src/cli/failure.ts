import { CommanderError } from 'commander';
import { errnoOf, explain, messageOf, TestbedError, type ErrorCode } from '../host/errors.js';
import { paint } from './colour.js';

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

/** Prints the cause and the next step, and gives the exit code. */
export function reportFailure(thrown: unknown, debug: boolean): number {
  // Commander has printed its own message, or the help that was asked for.
  if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? 0 : EXIT_CODES.input;
  const error = explain(thrown);
  // The reader of our output has left, as `head` does.
  if (error instanceof TestbedError && errnoOf(error.cause) === 'EPIPE') return 0;
  const expected = error instanceof TestbedError;
  const hint = expected
    ? error.hint
    : 'This is a bug. Run the command with --debug, and report what it prints.';
  const label = (word: string, colour: 'red' | 'cyan'): string =>
    paint(process.stderr, colour, `${word}:`);
  process.stderr.write(
    `${label('error', 'red')} ${messageOf(error)}\n${label('next', 'cyan')} ${hint}\n`,
  );
  if (debug) console.error(error);
  return EXIT_CODES[expected ? error.code : 'bug'];
}
