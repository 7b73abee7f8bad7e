import { ignored } from '../../../util/debug.js';
import type { Forwards } from '../../clients/own/forwards.js';
import { CallNotOk, CheckedClient, WrongAnswer, type CheckContext } from './checked-client.js';

/**
 * Breaks the connection of a write just as its acknowledgement comes, after another client has
 * overwritten the value. Returns what the module did wrong then, as it would under faults.
 */
export async function loseAnAnswer(
  setting: CheckContext,
  forwards: Forwards,
  { replica, key }: { replica: number; key: string },
): Promise<string | undefined> {
  const writer = new CheckedClient(setting, replica, 0);
  const other = new CheckedClient(setting, replica, 1);
  const overwrite = async (): Promise<boolean> => {
    // Until the write has been applied, what comes is a greeting, a redirect or the like.
    if ((await other.call('read', key)) !== '1') return false;
    await other.call('write', key, '2');
    await other.expectRead('', '2', 'read', key);
    return true;
  };
  let cut = Promise.resolve(false);
  const gate = async (): Promise<boolean> => {
    forwards.gate = undefined;
    cut = overwrite().catch((error: unknown) => ignored('overwriting a value')(error) ?? false);
    if (await cut) return false;
    if (writing) forwards.gate = gate;
    return true;
  };
  let writing = true;
  forwards.gate = gate;
  const outcome = await writer.call('write', key, '1').catch((error: unknown) => error);
  writing = false;
  forwards.gate = undefined;
  if (!(await cut)) return undefined;
  const broke = 'When its connection broke before the answer came,';
  if (outcome instanceof CallNotOk && outcome.outcome === 'fail') {
    return `${broke} it called a write that had been applied a failure. That must be unknown.`;
  }
  try {
    await other.expectRead('', '2', 'read', key);
    return undefined;
  } catch (error) {
    if (!(error instanceof WrongAnswer)) return ignored('reading after a lost answer')(error);
    return `${broke} it sent a write again, which was applied twice. Turn off its library's retries.`;
  }
}
