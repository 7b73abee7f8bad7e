import type { GuestCondition } from '../../machines/guests/probe.js';
import { consoleTail } from '../../machines/qemu/console.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { CONTROL, guestName } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { withoutControls } from '../../util/printable.js';
import { commandLine } from '../../util/shell.js';
import { indent, tailOf } from '../../util/tail.js';
import { callSupervisor, probeGuest } from '../supervisor/client.js';

/** A guest failed at one step of coming up. The message has the logs of every guest that did. */
export class GuestError extends TestbedError {
  override readonly name = 'GuestError';

  constructor(
    readonly guest: string,
    readonly step: string,
    message: string,
    hint: string,
  ) {
    super('guest', message, hint);
  }
}

/** What ended a wait, before any log has been read. */
export class FailedWait extends Error {
  constructor(
    readonly id: number,
    readonly step: string,
    readonly reason: string,
    readonly timedOut: boolean,
  ) {
    super(`${guestName(id)} failed while ${step}: ${reason}`);
  }
}

const ANSWER_MS = 20_000;

/** Describes the guest that failed, and each of the other `guests` that has a problem too. */
export async function describeFailure(
  workspace: Workspace,
  failed: FailedWait,
  guests: number[],
  signal?: AbortSignal,
): Promise<GuestError> {
  const depth = failed.step === 'booting' ? 'boot' : 'health';
  const describe = async (id: number): Promise<string | undefined> => {
    const probe = { depth, timeoutMs: depth === 'boot' ? 3000 : ANSWER_MS, signal } as const;
    const condition = await probeGuest(workspace, id, probe).catch(
      ignored(`probing ${guestName(id)} after a failure`),
    );
    const heading = id === failed.id ? failed.message : condition && problemOf(condition, failed);
    return heading && [heading, ...(await evidence(workspace, id, condition, signal))].join('\n');
  };
  const sections = await Promise.all([...new Set([failed.id, ...guests])].map(describe));
  const slow = failed.timedOut ? '; on a slow host, give a longer --timeout' : '';
  const hint = `Fix that and try again${slow}. The whole console is in ${workspace.console(failed.id)}.`;
  const message = sections.filter(Boolean).join('\n\n');
  return new GuestError(guestName(failed.id), failed.step, message, hint);
}

/** The same error, with what the user can do about the guests of a start that failed. */
export function withGuestsHint(error: unknown, workspace: Workspace, kept: boolean): unknown {
  if (!(error instanceof TestbedError)) return error;
  const guest = error instanceof GuestError ? error.guest : 'replica-1';
  const command = (...words: string[]): string =>
    `\`${commandLine(['allocdb-qemu-testbed', ...words, '--workspace', workspace.root])}\``;
  const more = kept
    ? `The guests are still running. Look at them with ${command('ssh', guest)}, \`logs\` and \`status\`, and end them with ${command('stop')}.`
    : error instanceof GuestError && 'With --keep-on-failure, the guests stay up to be looked at.';
  return more ? Object.assign(error, { hint: `${error.hint}\n${more}` }) : error;
}

function problemOf({ id, phase, service }: GuestCondition, failed: FailedWait): string | undefined {
  const name = guestName(id);
  if (phase === 'off') return `${name} is off.`;
  if (phase === 'failed') return `${name} failed to boot.`;
  // When one guest's boot fails early, the others are only still booting.
  if (failed.step === 'booting' && (phase === 'ready' || !failed.timedOut)) return undefined;
  if (phase !== 'ready') return `${name} is ${phase}.`;
  if (id === CONTROL || service === 'healthy') return undefined;
  return `${name} is not healthy: the service ${service === 'stopped' ? 'has exited' : `is ${service}`}.`;
}

async function evidence(
  workspace: Workspace,
  guest: number,
  condition: GuestCondition | undefined,
  signal?: AbortSignal,
): Promise<string[]> {
  const sections: string[] = [];
  if (condition?.phase === 'off')
    sections.push("Its QEMU's log ends:", indent(await tailOf(workspace.qemuLog(guest), 10)));
  const hasService = guest !== CONTROL || condition?.processes !== undefined;
  if (hasService && (condition?.phase === 'ready' || condition?.phase === 'failed')) {
    const request = { guest, words: ['diagnose'], timeoutMs: 2 * ANSWER_MS };
    const text = await callSupervisor(workspace, 'call', request, { signal }).catch(
      (error: unknown) => `Its logs could not be read: ${messageOf(error)}`,
    );
    sections.push(withoutControls(text));
  }
  return [
    ...sections,
    'Its console ends:',
    indent(await consoleTail(workspace.console(guest), 15)),
  ];
}
