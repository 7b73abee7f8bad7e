import { posix } from 'node:path';
import { Writable, type Duplex } from 'node:stream';
import { address, CONTROL, guestName } from '../../machines/workspace/topology.js';
import { lazily } from '../../util/lazily.js';
import { exec, type Command, type ExecOptions, type ExecResult } from '../access/exec.js';
import type { LogOptions } from '../access/logs.js';
import type { Forward } from '../access/tunnel.js';
import type { WaitOptions } from '../access/waits.js';
import { ensureCurrentScripts, type Abortable, type Scope } from './scope.js';

// These load when first called, which keeps the command line quick to start.
const upload = lazily('upload', () => import('../access/copy.js'));
const download = lazily('download', () => import('../access/copy.js'));
const writeOutput = lazily('writeOutput', () => import('../access/destination.js'));
const writeLog = lazily('writeLog', () => import('../access/logs.js'));
const connect = lazily('connect', () => import('../access/tunnel.js'));
const forward = lazily('forward', () => import('../access/tunnel.js'));
const waitForCommand = lazily('waitForCommand', () => import('../access/waits.js'));
const waitForPort = lazily('waitForPort', () => import('../access/waits.js'));
const waitForLog = lazily('waitForLog', () => import('../access/waits.js'));

/** One guest of a testbed. */
export class Guest {
  /** `control` or `replica-N`. */
  readonly name: string;
  readonly managementAddress: string;
  readonly clusterAddress: string;

  constructor(
    protected readonly scope: Scope,
    readonly id: number,
  ) {
    this.name = guestName(id);
    this.managementAddress = address(id, 'management');
    this.clusterAddress = address(id, 'cluster');
  }

  /** Runs a command as the user `allocdb`, who may use `sudo`. */
  exec(command: Command, options: ExecOptions = {}): Promise<ExecResult> {
    return this.scope.run(options, (at, { signal }) =>
      exec(at, this.id, command, { ...options, signal }),
    );
  }

  /** Copies a file or folder from the host. A relative `to` starts at the user's home. */
  upload(from: string, to: string, options: Abortable = {}): Promise<void> {
    return this.scope.run(options, (at, { signal }) => upload(at, this.id, from, to, signal));
  }

  download(from: string, to: string, options: Abortable = {}): Promise<void> {
    return this.scope.run(options, (at, { signal }) => download(at, this.id, from, to, signal));
  }

  /** The service's log so far. With `stdout`, it goes there instead, and can be followed. */
  logs(options: LogOptions & { stdout?: Writable } = {}): Promise<string> {
    return this.scope.run(options, async (at, { signal }) => {
      const chunks: Buffer[] = [];
      const collect = new Writable({
        write: (chunk: Buffer, _, done) => done(void chunks.push(chunk)),
      });

      await writeLog(at, this.id, options.stdout ?? collect, { ...options, signal });
      return Buffer.concat(chunks).toString();
    });
  }

  /** Opens a TCP connection to this guest's cluster address, from the control guest. */
  connect(port: number, options: Abortable = {}): Promise<Duplex> {
    return this.scope.run(options, (at, { signal }) => connect(at, this.id, port, signal));
  }

  /** Listens on 127.0.0.1, at a free port unless one is given, and connects each client to `port`. */
  forward(port: number, options: Abortable & { localPort?: number } = {}): Promise<Forward> {
    return this.scope.run(options, (at, context) =>
      forward(at, this.id, port, options.localPort ?? 0, context),
    );
  }

  /** Runs a command again and again until it exits with 0, and returns that run's result. */
  waitUntilSucceeds(command: Command, options: WaitOptions = {}): Promise<ExecResult> {
    return this.scope.run(options, (at, { signal }) =>
      waitForCommand(at, this.id, command, 'succeed', { ...options, signal }),
    );
  }

  /** The same, until it exits with another status. A guest that cannot be reached does not count. */
  waitUntilFails(command: Command, options: WaitOptions = {}): Promise<ExecResult> {
    return this.scope.run(options, (at, { signal }) =>
      waitForCommand(at, this.id, command, 'fail', { ...options, signal }),
    );
  }

  /** Waits until `connect` reaches this TCP port. */
  waitForPort(port: number, options: WaitOptions = {}): Promise<void> {
    return this.scope.run(options, (at, { signal }) =>
      waitForPort(at, this.id, port, { ...options, signal }),
    );
  }

  /** Returns the first line of the service's log that matches, old or new. A string is plain text. */
  waitForLog(
    pattern: string | RegExp,
    options: WaitOptions & Pick<LogOptions, 'console' | 'only'> = {},
  ): Promise<string> {
    return this.scope.run(options, (at, { signal }) =>
      waitForLog(at, this.id, pattern, { ...options, signal }),
    );
  }
}

/** If one of these were interrupted, it could leave a fault in force that it has not reported. */
const FAULT_VERBS = ['isolate', 'heal', 'crash', 'restart', 'reboot'];

/** The guest that clients and the control script run on. */
export class ControlGuest extends Guest {
  constructor(scope: Scope) {
    super(scope, CONTROL);
  }

  /** Runs a verb of the control script, such as `['isolate', 2]`. */
  async run(words: readonly (string | number)[], options: ExecOptions = {}): Promise<ExecResult> {
    const command = ['sudo', '/usr/local/bin/allocdb-qemu-control', ...words.map(String)];
    const uninterruptible = FAULT_VERBS.includes(String(words[0]));
    // Both ends of an import must be of one release.
    if (words[0] === 'import-replica') await ensureCurrentScripts(this.scope, options);
    return this.scope.run(options, (at, { signal }) =>
      exec(at, this.id, command, { ...options, signal, uninterruptible }),
    );
  }

  /** Runs `collect-logs`, and brings the bundle to the host as a gzipped tar. Returns its folder in the guest. */
  async collectLogs(
    output: string,
    options: Abortable & { folder?: string } = {},
  ): Promise<string> {
    const { folder: given, signal } = options;
    const { stdout } = await this.run(['collect-logs', ...(given === undefined ? [] : [given])], {
      signal,
    });
    const folder = stdout.replace(/\n$/, '');
    const { dir, base } = posix.parse(folder);
    const pack = ['sudo', 'tar', '-C', dir || '.', '-czf', '-', '--', base];
    await this.save(output, signal, (file) => this.exec(pack, { stdout: file, signal }));
    return folder;
  }

  /** Runs `export-replica` into a file of the host, which is written whole or not at all. */
  exportReplica(
    replica: number | string,
    output: string,
    { signal }: Abortable = {},
  ): Promise<void> {
    return this.save(output, signal, (file) =>
      this.run(['export-replica', replica], { stdout: file, signal }),
    );
  }

  private save(
    path: string,
    signal: AbortSignal | undefined,
    write: (file: Writable) => Promise<unknown>,
  ): Promise<void> {
    return this.scope.run({ signal }, () => writeOutput(path, write));
  }
}
