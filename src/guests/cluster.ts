import { TestbedError } from '../host/errors.js';
import { Switch } from '../network/switch.js';
import { qemuProgram } from '../qemu/version.js';
import type { Workspace } from '../workspace/paths.js';
import type { SocketFolder } from '../workspace/socket-folder.js';
import { CONTROL, guestIds, macAddress, type Network } from '../workspace/topology.js';
import { readLaunchPlan, type LaunchPlan } from './launch-plan.js';
import { Machine } from './machine.js';
import { findProcesses } from './processes.js';
import { Sessions } from './sessions.js';

/** The guests of a workspace and what joins them, as the supervisor holds them. */
export class Cluster {
  readonly machines: Machine[];
  readonly switches: Record<Network, Switch>;
  readonly sessions: Sessions;

  constructor(
    readonly workspace: Workspace,
    readonly sockets: SocketFolder,
    public plan: LaunchPlan,
  ) {
    const ids = guestIds(plan.replicas);
    const switchFor = (network: Network): Switch =>
      new Switch(ids.map((id) => ({ id, mac: macAddress(id, network) })));
    this.switches = { management: switchFor('management'), cluster: switchFor('cluster') };
    this.sessions = new Sessions(workspace, () => this.plan.sshPort);
    const { guests } = findProcesses(sockets);
    this.machines = ids.map((id) => new Machine(id, this, guests.get(id)));
    for (const machine of this.machines) {
      machine.on('amnesia', () => {
        this.sessions.drop(machine.id);
        if (machine.id !== CONTROL) this.reportSilent(machine);
      });
    }
  }

  get running(): Machine[] {
    return this.machines.filter((machine) => machine.running);
  }

  machine(id: number): Machine {
    const machine = this.machines[id];
    if (machine !== undefined) return machine;
    throw new TestbedError(
      'input',
      `This testbed has no guest ${id}.`,
      'See `allocdb-qemu-testbed status`.',
    );
  }

  async reloadPlan(): Promise<void> {
    this.plan = await readLaunchPlan(this.workspace);
  }

  launch(machine: Machine, extra: string[] = []): Promise<void> {
    this.sessions.drop(machine.id);
    return machine.launch(qemuProgram(this.plan.arch), [
      ...(this.plan.arguments[machine.id] ?? []),
      ...extra,
    ]);
  }

  /** Cuts the power. */
  async kill(machine: Machine): Promise<void> {
    await machine.kill();
    machine.emit('amnesia');
  }

  /** Tells the control guest not to count on a replica. */
  reportSilent(machine: Machine): void {
    // At worst, the control guest finds out by itself when its keep-alives go unanswered.
    this.machine(CONTROL)
      .call(['forget', machine.id])
      .catch(() => undefined);
  }
}
