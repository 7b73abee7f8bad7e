import { posix } from 'node:path';
import { Writable, type Duplex } from 'node:stream';
import type { Context } from '../../util/progress.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { address, CONTROL, guestName } from '../../machines/workspace/topology.js';
import { exec, type Command, type ExecOptions, type ExecResult } from '../access/exec.js';
import type { LogOptions } from '../access/logs.js';
import type { Forward } from '../access/tunnel.js';
import type { WaitOptions } from '../access/waits.js';
import { ensureCurrentScripts } from './current-scripts.js';

/** Options of a call that can be aborted. */
export interface Abortable {
  signal?: AbortSignal;
}

/** What a testbed lends its parts: its workspace, and a way to run one operation. */
export interface Scope {
  workspace: Workspace;
  /** Joins the call's signal to the testbed's, and turns system errors into typed ones. */
  run<T>(options: Abortable, work: (context: Context) => Promise<T>): Promise<T>;
}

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
    return this.scope.run(options, ({ signal }) =>
      exec(this.scope.workspace, this.id, command, { ...options, signal }),
    );
  }

  /** Copies a file or folder from the host. A relative `to` starts at the user's home. */
  upload(from: string, to: string, options: Abortable = {}): Promise<void> {
    return this.scope.run(options, async ({ signal }) =>
      (await import('../access/copy.js')).upload(this.scope.workspace, this.id, from, to, signal),
    );
  }

  download(from: string, to: string, options: Abortable = {}): Promise<void> {
    return this.scope.run(options, async ({ signal }) =>
      (await import('../access/copy.js')).download(this.scope.workspace, this.id, from, to, signal),
    );
  }

  /** The service's log so far. With `stdout`, it goes there instead, and can be followed. */
  logs(options: LogOptions & { stdout?: Writable } = {}): Promise<string> {
    return this.scope.run(options, async ({ signal }) => {
      const chunks: Buffer[] = [];
      const collect = new Writable({
        write: (chunk: Buffer, _, done) => done(void chunks.push(chunk)),
      });
      const { writeLog } = await import('../access/logs.js');
      await writeLog(this.scope.workspace, this.id, options.stdout ?? collect, {
        ...options,
        signal,
      });
      return Buffer.concat(chunks).toString();
    });
  }

  /** Opens a TCP connection to this guest's cluster address, from the control guest. */
  connect(port: number, options: Abortable = {}): Promise<Duplex> {
    return this.scope.run(options, async ({ signal }) =>
      (await import('../access/tunnel.js')).connect(this.scope.workspace, this.id, port, signal),
    );
  }

  /** Listens on 127.0.0.1, at a free port unless one is given, and connects each client to `port`. */
  forward(port: number, options: Abortable & { localPort?: number } = {}): Promise<Forward> {
    return this.scope.run(options, async (context) =>
      (await import('../access/tunnel.js')).forward(
        this.scope.workspace,
        this.id,
        port,
        options.localPort ?? 0,
        context,
      ),
    );
  }

  /** Runs a command again and again until it exits with 0, and returns that run's result. */
  waitUntilSucceeds(command: Command, options: WaitOptions = {}): Promise<ExecResult> {
    return this.wait(options, (waits, at, wait) =>
      waits.waitForCommand(at, this.id, command, 'succeed', wait),
    );
  }

  /** The same, until it exits with another status. A guest that cannot be reached does not count. */
  waitUntilFails(command: Command, options: WaitOptions = {}): Promise<ExecResult> {
    return this.wait(options, (waits, at, wait) =>
      waits.waitForCommand(at, this.id, command, 'fail', wait),
    );
  }

  /** Waits until `connect` reaches this TCP port. */
  waitForPort(port: number, options: WaitOptions = {}): Promise<void> {
    return this.wait(options, (waits, at, wait) => waits.waitForPort(at, this.id, port, wait));
  }

  /** Returns the first line of the service's log that matches, old or new. A string is plain text. */
  waitForLog(
    pattern: string | RegExp,
    options: WaitOptions & Pick<LogOptions, 'console' | 'only'> = {},
  ): Promise<string> {
    return this.wait(options, (waits, at, wait) =>
      waits.waitForLog(at, this.id, pattern, { ...options, ...wait }),
    );
  }

  private wait<T>(
    options: WaitOptions,
    work: (
      waits: typeof import('../access/waits.js'),
      at: Workspace,
      wait: WaitOptions,
    ) => Promise<T>,
  ): Promise<T> {
    return this.scope.run(options, async ({ signal }) =>
      work(await import('../access/waits.js'), this.scope.workspace, { ...options, signal }),
    );
  }
}

/** Cut short, one of these could leave a fault in force that it has not announced. */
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
    return this.scope.run(options, ({ signal }) =>
      exec(this.scope.workspace, this.id, command, { ...options, signal, uninterruptible }),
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
    const pack = [
      'sudo',
      'tar',
      '-C',
      posix.dirname(folder),
      '-czf',
      '-',
      '--',
      posix.basename(folder),
    ];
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
    return this.scope.run({ signal }, async () =>
      (await import('../access/destination.js')).writeOutput(path, write),
    );
  }
}
