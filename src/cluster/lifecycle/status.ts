import type { GuestCondition } from '../../machines/guests/probe.js';
import { processesOf } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { address, CONTROL, guestIds, hostname } from '../../machines/workspace/topology.js';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import type { Fault } from '../faults/types.js';
import { readInfo, type TestbedInfo } from '../prepare/info.js';
import { callSupervisor, probeGuests } from '../supervisor/client.js';

export interface GuestStatus extends GuestCondition {
  /** `allocdb-control` or `allocdb-replica-N`. */
  name: string;
  kind: 'control' | 'replica';
  /** Whether its QEMU process exists. `phase` says what the guest is doing. */
  state: 'running' | 'stopped';
  pid?: number;
  pidPath: string;
  console: string;
  managementAddress: string;
  clusterAddress: string;
}

export interface Status extends TestbedInfo {
  running: boolean;
  guests: GuestStatus[];
  faults: Fault[];
  /** Why the guests could not be asked, if they run and could not. */
  problem?: string;
}

const PROBE_TIMEOUT_MS = 12_000;

export async function readStatus(workspace: Workspace, signal?: AbortSignal): Promise<Status> {
  const info = await readInfo(workspace);
  let live: [GuestCondition[], Fault[]] = [[], []];
  let problem: string | undefined;
  if (processesOf(workspace).guests.size > 0) {
    try {
      const conditions = await probeGuests(workspace, {
        depth: 'all',
        timeoutMs: PROBE_TIMEOUT_MS,
        signal,
      });
      live = [conditions, await callSupervisor(workspace, 'faults', {}, { signal })];
    } catch (error) {
      throwIfAborted(signal);
      problem = messageOf(error);
    }
  }
  const { guests: pids } = processesOf(workspace);
  const [conditions, faults] = live;
  const guests = guestIds(info.replicas).map((id): GuestStatus => {
    const pid = pids.get(id);
    const unasked = { id, phase: pid === undefined ? 'off' : 'silent', leader: false } as const;
    return {
      name: hostname(id),
      kind: id === CONTROL ? 'control' : 'replica',
      state: pid === undefined ? 'stopped' : 'running',
      ...((pid !== undefined && conditions[id]) || unasked),
      pid,
      pidPath: workspace.pidFile(id),
      console: workspace.console(id),
      managementAddress: address(id, 'management'),
      clusterAddress: address(id, 'cluster'),
    };
  });
  return { ...info, running: pids.size > 0, guests, faults, problem };
}
