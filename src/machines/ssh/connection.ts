import type { Duplex } from 'node:stream';
import ssh2, { type ClientChannel } from 'ssh2';
import { ignored, traced } from '../../util/debug.js';
import { guestError, messageOf, TestbedError, timeoutError } from '../../util/errors.js';
import { LOOPBACK } from '../../util/sockets.js';
import { withDeadline } from '../../util/wait.js';
import { GUEST_USER } from '../workspace/topology.js';
import { Commands, type ExecStreams } from './commands.js';
import type { RemoteCommand } from './remote-command.js';

export interface SshTarget {
  /** The guest's name, for errors. */
  name: string;
  /** A port on the loopback address, or a stream that already leads to the server. */
  via: number | Duplex;
  privateKey: Buffer;
  /** `ssh-ed25519 BASE64`. No other host key is accepted. */
  hostKey: string;
  timeoutMs?: number;
}

const TIMEOUT_MS = 60_000;
const AWAIT_GO = 'read -r _ || { sleep 5; exit 255; }';
const START_ATTEMPTS = 50;

/** One SSH connection to a guest. It reads no configuration of the user's. */
export class SshConnection {
  readonly closed: Promise<void>;
  private readonly commands: Commands;
  private failure: string | undefined;

  private constructor(
    private readonly client: ssh2.Client,
    private readonly name: string,
  ) {
    // ssh2 can emit several errors for one connection, so the listener never leaves.
    client.on('error', (error) => (this.failure ??= error.message));
    this.closed = new Promise((resolve) => {
      // Through a tunnel, a server that has died shows only as the end of its output.
      client.once('end', resolve).once('close', resolve);
      client.once('error', () => resolve());
    });
    void this.closed.then(() => this.close());
    this.commands = new Commands({
      name,
      start: (line) => this.start(line),
      whileOpen: (work) => this.whileOpen(work),
      lost: () => this.lost(),
    });
  }

  static open(target: SshTarget): Promise<SshConnection> {
    return traced('ssh', `connect to ${target.name}`, () => SshConnection.connect(target));
  }

  private static async connect(target: SshTarget): Promise<SshConnection> {
    const { name, via, privateKey, hostKey, timeoutMs = TIMEOUT_MS } = target;
    const client = new ssh2.Client();
    const connection = new SshConnection(client, name);
    const ready = new Promise<void>((resolve) => client.once('ready', resolve));
    client.connect({
      ...(typeof via === 'number' ? { host: LOOPBACK, port: via } : { sock: via }),
      username: GUEST_USER,
      privateKey,
      authHandler: ['publickey'],
      algorithms: { serverHostKey: ['ssh-ed25519'] },
      hostVerifier: (key: Buffer): boolean => {
        if (hostKey === `ssh-ed25519 ${key.toString('base64')}`) return true;
        connection.failure = 'its host key is not the one in the workspace';
        return false;
      },
      readyTimeout: timeoutMs,
      keepaliveInterval: 10_000,
      keepaliveCountMax: 6,
    });
    client.setNoDelay(true);
    await connection.whileOpen(ready);
    return connection;
  }

  /** Runs a shell command line, and returns its exit status once all of its output is written. */
  exec(command: RemoteCommand, streams: ExecStreams): Promise<number> {
    return this.commands.run(command, streams);
  }

  /** A TCP connection that the guest opens on our behalf. */
  forward(host: string, port: number): Promise<ClientChannel> {
    return traced('ssh', `forward from ${this.name} to ${host}:${port}`, () =>
      this.openChannel(`connect to ${host}:${port}`, (done) =>
        this.client.forwardOut(LOOPBACK, 0, host, port, done),
      ),
    );
  }

  close(): void {
    this.client.destroy();
    // A tunnel does not report its end while the other side is unresponsive.
    this.client.emit('error', new Error('the connection was closed'));
  }

  /**
   * When one command exits, Dropbear 2022.83 closes every channel whose command is yet to
   * start. It then reports a failure, starts that command all the same, and crashes if it prints or
   * exits too soon. So a command waits in silence for a line from us, and a failed start is repeated.
   */
  private async start(line: string): Promise<ClientChannel> {
    for (let attempt = 1; ; attempt++) {
      try {
        const channel = await this.openChannel('start a command', (done) =>
          this.client.exec(`${AWAIT_GO}\n${line}`, done),
        );
        channel.write('\n');
        return channel;
      } catch (error) {
        if (attempt === START_ATTEMPTS || !messageOf(error).includes('Unable to exec')) throw error;
        ignored('starting a command')(error);
      }
    }
  }

  private openChannel(
    action: string,
    request: (done: (error: Error | undefined, channel: ClientChannel) => void) => void,
  ): Promise<ClientChannel> {
    let late = false;
    const hint = 'Run `allocdb-qemu-testbed status` to see the guests and the faults in force.';
    const opened = new Promise<ClientChannel>((resolve, reject) => {
      const refuse = (reason: string): void =>
        reject(guestError(`${this.name} could not ${action}: ${reason}.`, hint));
      try {
        request((error, channel) => {
          if (error) return refuse(error.message.replace(/^\(SSH\) /, '').replace(/: $/, ''));
          channel.on('error', ignored(`a channel to ${this.name}`));
          stayQuietOnceClosed(channel);
          if (late) channel.resume().close();
          resolve(channel);
        });
      } catch (error) {
        ignored(`opening a channel to ${this.name}`)(error);
        reject(this.lost());
      }
    });
    const onTimeout = (): Error => {
      late = true;
      return timeoutError(`${this.name} did not ${action} in time.`, hint);
    };
    return withDeadline(this.whileOpen(opened), { timeoutMs: TIMEOUT_MS, onTimeout });
  }

  /** `work`, unless the connection ends first. Unlike a race with `closed`, it leaves nothing behind. */
  private whileOpen<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure !== undefined) reject(this.lost());
      const fail = (): void => reject(this.lost());
      this.client.setMaxListeners(0).once('error', fail);
      void work.then(resolve, reject).finally(() => this.client.removeListener('error', fail));
    });
  }

  private lost(): TestbedError {
    const message = `SSH to ${this.name} failed: ${this.failure ?? 'the session ended early'}.`;
    const hint = `See \`allocdb-qemu-testbed status\` and \`allocdb-qemu-testbed logs ${this.name} --console\`.`;
    return guestError(message, hint);
  }
}

/**
 * ssh2 goes on widening the window of a channel that it has closed while data still arrives. The
 * server may have forgotten the channel by then, and drops the whole connection for such a message.
 * With a window that never runs low, ssh2 sends none.
 */
function stayQuietOnceClosed(channel: ClientChannel): void {
  const close = channel.close.bind(channel);
  channel.close = (): void => {
    (channel.incoming as { window: number }).window = Infinity;
    close();
  };
}
