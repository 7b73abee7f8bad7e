import { spawn } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { debug, ignored } from '../../util/debug.js';
import { guestError, stateError, TestbedError, timeoutError } from '../../util/errors.js';
import { isAlive } from '../../util/processes.js';
import { commandLine } from '../../util/shell.js';
import { tryConnect } from '../../util/sockets.js';
import { indent, tailOf } from '../../util/tail.js';
import { findTool } from '../../util/tools.js';
import { waitFor } from '../../util/wait.js';
import type { Switch } from '../network/switch.js';
import { markConsole } from '../qemu/console.js';
import type { Workspace } from '../workspace/paths.js';
import type { GuestSocket, SocketFolder } from '../workspace/socket-folder.js';
import { guestName, NETWORKS, type Network } from '../workspace/topology.js';
import { Agent } from './agent.js';
import type { MachineEvents } from './interface.js';
import { killProcess } from './processes.js';
import { Qmp } from './qmp/client.js';

export interface ProcessContext {
  workspace: Workspace;
  sockets: SocketFolder;
  switches: Record<Network, Switch>;
}

interface Channels {
  qmp: Qmp;
  agent: Agent;
}

/** A guest's QEMU process, if any, and the connections to it. */
export class QemuProcess extends EventEmitter<MachineEvents> {
  readonly name: string;
  private channels: Promise<Channels> | undefined;
  private killing = false;

  constructor(
    readonly id: number,
    protected readonly context: ProcessContext,
    /** Of a QEMU that an earlier supervisor launched. */
    protected pid?: number,
  ) {
    super();
    this.name = guestName(id);
  }

  get running(): boolean {
    if (this.pid !== undefined && !isAlive(this.pid)) {
      this.pid = undefined;
      // The caller of `kill` handles the consequences itself, so only an unexpected exit is reported.
      if (!this.killing) queueMicrotask(() => this.emit('memoryLost'));
    }
    return this.pid !== undefined;
  }

  /** Starts QEMU, with the guest held before its first instruction. */
  async launch(program: string, args: string[]): Promise<void> {
    const { workspace } = this.context;
    await this.kill();
    markConsole(workspace.console(this.id));
    const log = openSync(workspace.qemuLog(this.id), 'w', 0o600);
    // Detached, so that it outlives the supervisor. QEMU's own -daemonize crashes on macOS.
    const child = spawn(findTool(program) ?? program, args, {
      cwd: workspace.root,
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    debug('tool', `started pid ${child.pid}: ${commandLine([program, ...args])}`);
    child.on('error', ignored(`starting ${program}`)).unref();
    this.pid = child.pid;
    this.killing = false;
    await this.connect();
  }

  /** As abrupt as a power cut. */
  async kill(): Promise<void> {
    const channels = this.channels;
    this.channels = undefined;
    this.killing = true;
    if (this.running && this.pid !== undefined)
      await killProcess(this.pid, `The QEMU of ${this.name}`);
    this.pid = undefined;
    (await channels?.catch(ignored(`connecting to ${this.name}`)))?.qmp.close();
    await rm(this.context.workspace.pidFile(this.id), { force: true });
  }

  protected async qmp(): Promise<Qmp> {
    return (await this.connect()).qmp;
  }

  protected async agent(): Promise<Agent> {
    return (await this.connect()).agent;
  }

  protected async execute<T = unknown>(command: string, args?: object): Promise<T> {
    return (await this.qmp()).execute<T>(command, args);
  }

  /** Plugs the guest into any switch that has lost it. */
  async connectToSwitches(): Promise<boolean> {
    const { switches, sockets } = this.context;
    const disconnected = NETWORKS.filter((network) => !switches[network].isConnected(this.id));
    const tries = disconnected.map((network) =>
      switches[network].connect(this.id, sockets.guest(this.id, network)),
    );
    return (await Promise.allSettled(tries)).every(({ status }) => status === 'fulfilled');
  }

  private connect(): Promise<Channels> {
    if (!this.running) {
      const how = this.id === 0 ? 'start' : `fault power-on ${this.id}`;
      const hint = `Run \`allocdb-qemu-testbed ${how}\` first.`;
      return Promise.reject(stateError(`${this.name} is not running.`, hint));
    }
    if (this.channels !== undefined) return this.channels;
    const drop = (): void => {
      if (this.channels === channels) this.channels = undefined;
    };
    const channels = this.openChannels(drop);
    channels.catch(drop);
    return (this.channels = channels);
  }

  private async openChannels(onClose: () => void): Promise<Channels> {
    const qmp = await Qmp.open(await this.socket('qmp'), this.name).catch(
      async (error: unknown) => {
        // QEMU opens its sockets before its disks, so it may yet fail over one of those.
        await waitFor(() => !this.running, { timeoutMs: 1000, onTimeout: () => error as Error });
        throw await this.exitError();
      },
    );
    try {
      const socket = await this.socket('agent');
      const agent = new Agent(socket, this.name, (words) => this.emit('event', words));
      socket.on('close', () => qmp.close());
      qmp.on('event', (name) => {
        if (name !== 'RESET') return;
        markConsole(this.context.workspace.console(this.id));
        agent.forget('is rebooting');
        this.emit('memoryLost');
      });
      qmp.on('close', () => {
        onClose();
        agent.close();
      });
      await this.until(() => this.connectToSwitches(), 'network');
      return { qmp, agent };
    } catch (error) {
      qmp.close();
      throw error;
    }
  }

  private socket(kind: GuestSocket): Promise<Socket> {
    return this.until(() => tryConnect(this.context.sockets.guest(this.id, kind)), kind);
  }

  private until<T>(attempt: () => Promise<T | undefined | false>, socket: string): Promise<T> {
    const onTimeout = (): Error =>
      timeoutError(
        `The QEMU of ${this.name} does not listen on its ${socket} socket.`,
        'Run `allocdb-qemu-testbed stop`, then `start`.',
      );
    const checked = async (): Promise<T | undefined | false> => {
      if (!this.running) throw await this.exitError();
      return attempt();
    };
    return waitFor(checked, { timeoutMs: 30_000, intervalMs: 5, onTimeout });
  }

  async exitError(): Promise<TestbedError> {
    const log = indent(await tailOf(this.context.workspace.qemuLog(this.id), 10));
    const hint = 'Fix what QEMU names. `allocdb-qemu-testbed doctor` checks this host.';
    return guestError(`The QEMU of ${this.name} exited:\n${log}`, hint);
  }
}
