import type { Ending } from './types.js';

const MARK_START = /--- testbed: |\/dev\/kmsg:/;
/** Each ends its line, but may follow text that a dying process left without a line end. */
const EXIT = /--- testbed: (?:the service|[a-z][\w-]*) exited(?: with status (\d+))? ---$/;
const START_FAILED = /--- testbed: the (\w+) command failed ---$/;
const OUT_OF_MEMORY = /\/dev\/kmsg:[Oo]ut of memory: Killed process \d+ \((.*)\)$/;

/** By Linux's numbers, from 1. Those of the host may differ. */
const SIGNALS =
  'HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS'.split(
    ' ',
  );

/** The text without what the guest's scripts have added to it. */
export function withoutMark(text: string): string {
  return text.split(MARK_START, 1).join('');
}

/** What a line of templates/guest/lib/exits.sh or processes.sh reports, and the text before it. */
export function endingIn(line: string): { before: string; ending: Ending } | undefined {
  const start = line.search(MARK_START);
  if (start === -1) return undefined;
  const ending = parse(line.slice(start));
  return ending && { before: line.slice(0, start), ending };
}

function parse(mark: string): Ending | undefined {
  const [, command] = START_FAILED.exec(mark) ?? [];
  if (command !== undefined) return { how: 'not-started', command };
  const [, victim] = OUT_OF_MEMORY.exec(mark) ?? [];
  if (victim !== undefined) return { how: 'out-of-memory', victim };
  const [exit, status] = EXIT.exec(mark) ?? [];
  if (exit === undefined) return undefined;
  if (status === undefined) return { how: 'exited' };
  // A shell reports a signal as 128 plus its number.
  const signal = SIGNALS[Number(status) - 129];
  return signal
    ? { how: 'exited', signal: `SIG${signal}` }
    : { how: 'exited', status: Number(status) };
}
