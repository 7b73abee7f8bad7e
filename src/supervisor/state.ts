import { watchGuests } from '../faults/guest-events.js';
import { healWhenDue } from '../faults/expiry.js';
import { correctClock } from '../faults/guest-effects.js';
import { Injector } from '../faults/injector.js';
import { Ledger } from '../faults/ledger.js';
import { Cluster } from '../guests/cluster.js';
import { readLaunchPlan } from '../guests/launch-plan.js';
import type { Machine } from '../guests/machine.js';
import { Queue } from '../host/queue.js';
import { allEnded, withDeadline } from '../host/wait.js';
import { releaseAfterSave } from '../snapshots/save.js';
import { pendingRewind } from '../snapshots/tags.js';
import type { Workspace } from '../workspace/paths.js';
import type { SocketFolder } from '../workspace/socket-folder.js';

/** All that a supervisor holds. */
export interface State {
  cluster: Cluster;
  ledger: Ledger;
  injector: Injector;
  /** Faults share it. Booting, saving and restoring have it alone. */
  turn: Queue;
}

/** Takes over whatever an earlier supervisor left running, with the faults that were in force. */
export async function adopt(workspace: Workspace, sockets: SocketFolder): Promise<State> {
  const cluster = new Cluster(workspace, sockets, await readLaunchPlan(workspace));
  const ledger = new Ledger(cluster);
  const injector = new Injector(cluster, ledger);
  const state = { cluster, ledger, injector, turn: new Queue() };
  // The rules are in place before any guest is plugged in, so no frame slips across a partition.
  await ledger.load();
  watchGuests(cluster, ledger);
  if ((await pendingRewind(workspace)) !== undefined) {
    await allEnded(cluster.machines.map((machine) => machine.kill()));
  }
  // One hung QEMU must not keep the others waiting.
  const recovered = Promise.allSettled(cluster.running.map((machine) => recover(state, machine)));
  await withDeadline(recovered, { timeoutMs: 5000, onTimeout: () => new Error('slow') }).catch(
    () => undefined,
  );
  healWhenDue(ledger, (id) =>
    state.turn.share(() => injector.heal({ which: (fault) => fault.id === id }, 'timer')),
  );
  return state;
}

/** Lets every guest run that no fault holds, and then sets their clocks. */
export async function resumeAll(
  state: State,
  release: (machine: Machine, stayPaused: boolean) => Promise<unknown>,
): Promise<void> {
  const { cluster, ledger, injector } = state;
  const paused = (machine: Machine): boolean => ledger.find(machine.id, 'pause') !== undefined;
  await allEnded(cluster.running.map((machine) => release(machine, paused(machine))));
  const awake = cluster.running.filter((machine) => !paused(machine));
  await allEnded(awake.map(({ id }) => correctClock(injector.patient(id))));
}

/** The last supervisor may have died in the middle of a launch or a save. */
async function recover({ ledger, injector }: State, machine: Machine): Promise<void> {
  const runState = await machine.runState();
  if (runState === 'running') return;
  const stayPaused = ledger.find(machine.id, 'pause') !== undefined;
  await releaseAfterSave(await machine.qmp(), stayPaused);
  if (!stayPaused && runState !== 'prelaunch') await correctClock(injector.patient(machine.id));
}
