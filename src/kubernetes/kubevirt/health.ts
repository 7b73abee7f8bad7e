import { replicaIds } from '../../machines/workspace/topology.js';
import { guestError, timeoutError } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { waitFor } from '../../util/wait.js';
import { POLL_MS, type Session } from './kubectl.js';
import { REPLICAS } from './lane.js';
import type { Machine } from './machines.js';
import { runIn } from './ssh.js';

const CONTROL_SCRIPT = '/usr/local/bin/allocdb-qemu-control';

export function guestVerb(
  session: Session,
  machine: Machine,
  verb: string,
  action: string,
): Promise<string> {
  return runIn(session, machine, { action, words: ['/usr/local/bin/testbed-guest', verb] });
}

export async function waitForReplica(session: Session, machine: Machine): Promise<void> {
  const { timeoutMs, signal } = session;
  let answer = '';
  const attempt = async (): Promise<boolean> =>
    (answer = await guestVerb(session, machine, 'lane-health', 'run AllocDB')) === 'healthy';
  const onTimeout = (): Error =>
    timeoutError(
      `${machine.name} is not healthy after ${formatDuration(timeoutMs)}.\n${answer}`,
      'Give a longer --timeout, or --clean to erase the data.',
    );
  await waitFor(attempt, { timeoutMs, signal, onTimeout, intervalMs: POLL_MS });
}

/** Through the control script, as allocdb-jepsen does: ends any isolation, and checks the roles. */
export async function checkCluster(session: Session, control: Machine): Promise<void> {
  const call = (action: string, ...args: string[]): Promise<string> =>
    runIn(session, control, { action, words: [CONTROL_SCRIPT, ...args] });
  for (const id of replicaIds(REPLICAS)) await call(`reach replica ${id}`, 'heal', String(id));
  const status = await call('ask the replicas', 'status');
  const roles = status
    .split(/^== replica \d ==$/m)
    .slice(1)
    .map((part) => /^role=(.*)/m.exec(part)?.[1] ?? 'unavailable');
  if (roles.toSorted().join() === 'backup,backup,primary') return;
  throw guestError(
    `The replicas' roles are ${roles.join(', ')}, and allocdb-jepsen needs one primary and two backups.`,
    'A failover that was cut short leaves that in the data. Give --clean to erase it.',
  );
}
