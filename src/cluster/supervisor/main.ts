import { fstatSync, openSync, realpathSync, rmSync } from 'node:fs';
import { readLaunchPlan } from '../../machines/guests/launch-plan.js';
import { supervisorTitle } from '../../machines/guests/processes.js';
import { QemuGuests } from '../../machines/guests/qemu-guests.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { SocketFolder } from '../../machines/workspace/socket-folder.js';
import { CONTROL, MAX_REPLICAS, replicaIds } from '../../machines/workspace/topology.js';
import { messageOf, TestbedError } from '../../util/errors.js';
import { acquireLock } from '../../util/lock.js';
import { listen } from '../../util/sockets.js';
import { faultHandlers } from './fault-handlers.js';
import { lifecycleHandlers } from './lifecycle-handlers.js';
import { watchLogs } from './log-watch.js';
import { createSupervisorServer } from './server.js';
import { snapshotHandlers } from './snapshot-handlers.js';
import { adopt } from './state.js';
import { streamHandlers } from './stream-handlers.js';

const WATCH_MS = 1000;
/** With no guest and no call for this many checks, there is nothing left to supervise. */
const IDLE_CHECKS = 10;

// The guests would lose their networks with this process, so a stray error is logged and survived.
process.on('uncaughtException', (error) => process.stderr.write(`${error.stack}\n`));
// A file that outgrows `ulimit -f` is then a failed write, as on a full disk.
process.on('SIGXFSZ', () => undefined);
await supervise(new Workspace(realpathSync(process.argv[2] ?? '.'))).catch((error: unknown) => {
  if (error instanceof TestbedError && error.code === 'busy') process.exit(0);
  process.stderr.write(`${messageOf(error)}\n`);
  process.exit(1);
});

async function supervise(workspace: Workspace): Promise<void> {
  const sockets = SocketFolder.of(workspace);
  if (sockets === undefined) throw new Error(`${workspace.root} is not a workspace.`);
  // QEMU inherits this, for its sockets, pid file and console log.
  process.umask(0o077);
  process.title = supervisorTitle(sockets);
  await acquireLock(
    { folder: sockets.supervisorLock, subject: 'the guests', purpose: 'supervisor', waitMs: 0 },
    {},
  );
  const cluster = new QemuGuests(workspace, sockets, await readLaunchPlan(workspace));
  const state = await adopt(cluster);
  const traffic = cluster.switches.management.countAmong(replicaIds(MAX_REPLICAS));
  let calls = 0;
  const server = createSupervisorServer({
    workspace,
    handlers: {
      ...lifecycleHandlers(state, cluster),
      ...snapshotHandlers(state, () => cluster.sessions.to(CONTROL)),
      ...faultHandlers(state),
      managementTraffic: () => traffic.read(),
      ...streamHandlers(cluster),
    },
    onOutdated: () => process.exit(0),
    onLoad: (change) => (calls += change),
  });
  rmSync(sockets.supervisor, { force: true });
  await listen(server, sockets.supervisor);
  watchLogs(cluster, state.queue);
  watch(cluster, () => calls > 0);
}

/** Exits when the guests have gone. If the workspace is deleted, it kills them first. */
function watch(cluster: QemuGuests, busy: () => boolean): void {
  const anchor = openSync(cluster.workspace.id, 'r');
  let idleChecks = 0;
  const check = async (): Promise<void> => {
    const deleted = fstatSync(anchor).nlink === 0;
    if (deleted) await Promise.allSettled(cluster.machines.map((machine) => machine.kill()));
    idleChecks = busy() || cluster.running.length > 0 ? 0 : idleChecks + 1;
    if (deleted) rmSync(cluster.sockets.path, { recursive: true, force: true });
    if (deleted || idleChecks >= IDLE_CHECKS) process.exit(0);
    if (!busy()) await Promise.all(cluster.running.map((machine) => machine.connectToSwitches()));
  };
  setInterval(() => void check(), WATCH_MS);
}
