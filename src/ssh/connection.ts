import type { Duplex, Readable, Writable } from 'node:stream';
import ssh2, { type ClientChannel } from 'ssh2';
import { TestbedError } from '../host/errors.js';
import { LOOPBACK } from '../host/sockets.js';
import { withDeadline } from '../host/wait.js';
import { GUEST_USER } from '../workspace/topology.js';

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

export interface ExecStreams {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
  signal: AbortSignal;
}

const TIMEOUT_MS = 60_000;
/** What OpenSSH's client exits with for a command that a signal ended. */
const KILLED = 255;

/** One SSH connection to a guest. It reads no configuration of the user's. */
export class SshConnection {
  readonly closed: Promise<void>;
  private failure: string | undefined;

  private constructor(
    private readonly client: ssh2.Client,
    private readonly name: string,
  ) {
    // ssh2 can emit several errors for one connection, so the listener never leaves.
    client.on('error', (error) => (this.failure ??= error.message));
    this.closed = new Promise((resolve) => {
      client.once('close', resolve);
      client.once('error', () => resolve());
    });
    void this.closed.then(() => this.close());
  }

  static async open(target: SshTarget): Promise<SshConnection> {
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

  /** Runs a shell command line, and gives its exit status once all of its output is written. */
  async exec(command: string, { stdin, stdout, stderr, signal }: ExecStreams): Promise<number> {
    const channel = await this.openChannel('start a command', (done) =>
      this.client.exec(command, done),
    );
    // Not from `exit`, which a quick command has emitted by now. Null means a signal.
    const closed = new Promise<number | null | undefined>((resolve) =>
      channel.once('close', resolve),
    );
    const abort = (): void => {
      channel.signal('TERM');
      channel.unpipe().resume().stderr.unpipe().resume();
      channel.close();
    };
    signal.addEventListener('abort', abort);
    stdin.pipe(channel);
    channel.pipe(stdout, { end: false });
    channel.stderr.pipe(stderr, { end: false });
    if (signal.aborted) abort();
    const stderrEnded = new Promise((resolve) => channel.stderr.once('end', resolve));
    try {
      const [status] = await this.whileOpen(Promise.all([closed, stderrEnded]));
      if (status === undefined) throw this.lost();
      return status ?? KILLED;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  }

  /** A TCP connection that the guest opens on our behalf. */
  forward(host: string, port: number): Promise<ClientChannel> {
    return this.openChannel(`connect to ${host}:${port}`, (done) =>
      this.client.forwardOut(LOOPBACK, 0, host, port, done),
    );
  }

  close(): void {
    this.client.destroy();
    // A tunnel does not report its end while the other side is silent.
    this.client.emit('error', new Error('the connection was closed'));
  }

  private openChannel(
    action: string,
    request: (done: (error: Error | undefined, channel: ClientChannel) => void) => void,
  ): Promise<ClientChannel> {
    let late = false;
    const hint = 'Run `allocdb-qemu-testbed status` to see the guests and the faults in force.';
    const opened = new Promise<ClientChannel>((resolve, reject) => {
      const refuse = (reason: string): void =>
        reject(new TestbedError('guest', `${this.name} could not ${action}: ${reason}.`, hint));
      try {
        request((error, channel) => {
          if (error) return refuse(error.message.replace(/^\(SSH\) /, '').replace(/: $/, ''));
          channel.on('error', () => undefined);
          if (late) channel.resume().close();
          resolve(channel);
        });
      } catch {
        reject(this.lost());
      }
    });
    const onTimeout = (): Error => {
      late = true;
      return new TestbedError('timeout', `${this.name} did not ${action} in time.`, hint);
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
    return new TestbedError('guest', message, hint);
  }
}
