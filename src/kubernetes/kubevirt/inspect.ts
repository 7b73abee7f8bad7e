import { checkRunsInGuest } from '../../machines/images/binary-check.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { ARCHES } from '../../util/arch.js';
import { guestError, timeoutError } from '../../util/errors.js';
import { writeAtomically } from '../../util/files.js';
import { formatDuration } from '../../util/quantities.js';
import { allEnded, waitFor } from '../../util/wait.js';
import { POLL_MS, reporter, type Session } from './kubectl.js';
import { waitForMachines, type Machine } from './machines.js';
import { runIn, scriptWords, Unreachable, writeSshConfig } from './ssh.js';

/** Waits until every guest answers over SSH, and refuses one that cannot serve. Changes none. */
export async function waitForGuests(session: Session, binary: string): Promise<Machine[]> {
  const { lane, timeoutMs, signal } = session;
  const remote = { action: 'describe itself', words: await scriptWords('inspect.sh') };
  const report = reporter(session);
  const reached = new Set<string>();
  let failures: Unreachable[] = [];
  const reach = async (machine: Machine): Promise<Unreachable[]> => {
    const key = JSON.stringify(machine);
    if (reached.has(key)) return [];
    try {
      await accept(session, machine, await runIn(session, machine, remote), binary);
      reached.add(key);
      return [];
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      report(`${machine.name} is not ready: ${error.reason.split('\n')[0]?.trim()}`);
      return [error];
    }
  };
  const attempt = async (): Promise<Machine[] | false> => {
    // A VM that restarts meanwhile comes back at another address.
    const machines = await waitForMachines(session);
    await writeSshConfig(lane, machines);
    failures = (await allEnded(machines.map(reach))).flat();
    return failures.length === 0 && machines;
  };
  const onTimeout = (): Error => {
    const heading = `Not every guest answers after ${formatDuration(timeoutMs)}.`;
    const message = [heading, ...failures.map((each) => each.message)].join('\n');
    return timeoutError(message, failures[0]?.hint ?? '');
  };
  return waitFor(attempt, { timeoutMs, signal, onTimeout, intervalMs: POLL_MS });
}

async function accept(
  { lane }: Session,
  { id, name, address }: Machine,
  facts: string,
  binary: string,
): Promise<void> {
  const fact = (key: string): string => new RegExp(`^${key}=(.*)`, 'm').exec(facts)?.[1] ?? '';
  const refuse = (problem: string, hint: string): Error => guestError(`${name} ${problem}.`, hint);
  const arch = ARCHES.find((each) => each === fact('arch'));
  if (arch === undefined) {
    throw refuse(`runs on "${fact('arch')}"`, `Use nodes and an image for ${ARCHES.join(' or ')}.`);
  }
  if (!fact('addresses').split(' ').includes(address)) {
    throw refuse(
      `has the address ${fact('addresses').trim()}, so AllocDB cannot bind ${address}`,
      'Keep the `bridge` interface of the manifests: `masquerade` does not work.',
    );
  }
  if (id !== CONTROL && fact('data_disk') !== 'yes') {
    const hint = 'Keep the virtio disk of the manifests whose `serial` is `data`.';
    throw refuse('has no data disk', hint);
  }
  await checkRunsInGuest(binary, { arch });
  // For the control guest, which checks the replicas' keys.
  await writeAtomically(`${lane.workspace.hostKey(id)}.pub`, `${fact('host_key')}\n`);
}
