// The commands of a profile that operations run. templates/guest/lib/operations.sh is the other end.
import type { AgentCommand, VirtualMachine } from '../../machines/guests/interface.js';
import { shortText } from '../../util/printable.js';

export interface CommandResult {
  status: number;
  /** The end of what it wrote to both streams. */
  output: string;
  timedOut: boolean;
  /** As in `exited with 1: no leader`. */
  ending: string;
}

/** The guest's own time limit ends the command before the host gives up on the answer. */
const ANSWER_MS = 15_000;
const KILLED = 137;

/** Throws only if the guest does not answer. */
export async function runProfileCommand(
  machine: VirtualMachine,
  words: AgentCommand,
  seconds: number,
): Promise<CommandResult> {
  const reply = await machine.call([...words, seconds], 1000 * seconds + ANSWER_MS);
  const [first, ...lines] = reply.split('\n');
  const status = Number(first);
  const output = lines.join('\n').trim();
  const timedOut = status === KILLED;
  const how = timedOut ? `did not end within ${seconds} s` : `exited with ${status}`;
  const last = output.slice(-300).replace(/\s+/g, ' ');
  return { status, output, timedOut, ending: `${how}${last && `: ${shortText(last)}`}` };
}
