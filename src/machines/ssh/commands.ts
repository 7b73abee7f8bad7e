import type { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { ClientChannel } from 'ssh2';
import { ignored, traced } from '../../util/debug.js';
import { aborted, TestbedError, throwIfAborted } from '../../util/errors.js';
import { commandLine, quote } from '../../util/shell.js';
import { withDeadline } from '../../util/wait.js';
import { PidFilter, plainRequest, sessionRequest } from './command-line.js';
import type { RemoteCommand } from './remote-command.js';
import { asRoot, script } from './scripts.js';

export interface ExecStreams {
  stdin: Readable;
  stdout: Writable;
  stderr: Writable;
  /** Aborts when the caller has gone. */
  signal: AbortSignal;
}

/** What commands need of their connection. */
export interface Channels {
  name: string;
  start(line: string): Promise<ClientChannel>;
  whileOpen<T>(work: Promise<T>): Promise<T>;
  lost(): TestbedError;
}

/** What OpenSSH's client exits with for a command that a signal ended. */
const KILLED = 255;
/** How long a new command waits for the abandoned ones to end. */
const ENDING_MS = 15_000;

/**
 * The commands of one connection. SSH's own signal request is no way to end one: it misses children
 * and root's processes. So a second command does that, or the watcher if the connection dies.
 */
export class Commands {
  private readonly open = new Set<number>();
  private readonly ending = new Set<Promise<void>>();
  private watcher: Promise<ClientChannel | undefined> | undefined;

  constructor(private readonly channels: Channels) {}

  /** Returns the exit status once all of the output is written. */
  run(remote: RemoteCommand, streams: ExecStreams): Promise<number> {
    const { command, label = command, uninterruptible } = remote;
    return traced('ssh', `exec on ${this.channels.name}: ${label}`, async () => {
      // An abandoned command must not undo what the next one does.
      await Promise.all(this.ending);
      throwIfAborted(streams.signal);
      const plain = uninterruptible ? plainRequest(command) : undefined;
      return plain
        ? this.runToEnd(await this.channels.start(plain.line), streams)
        : this.runInSession(command, streams);
    });
  }

  private async runToEnd(channel: ClientChannel, streams: ExecStreams): Promise<number> {
    const { stdin, stdout, stderr, signal } = streams;
    const status = this.statusOf(channel);
    stdin.pipe(channel).pipe(stdout, { end: false });
    channel.stderr.pipe(stderr, { end: false });
    return unlessAborted(status, signal, () => {
      stdin.unpipe(channel);
      discardOutput(channel).eof();
    });
  }

  private async runInSession(command: string, streams: ExecStreams): Promise<number> {
    const { stdin, stdout, stderr, signal } = streams;
    const { line, preamble } = sessionRequest(command);
    const output = new PidFilter();
    const started = this.channels.start(line).then((channel) => {
      const status = this.statusOf(channel);
      if (preamble !== undefined) channel.write(preamble);
      stdin.pipe(channel).pipe(output).pipe(stdout, { end: false });
      channel.stderr.pipe(stderr, { end: false });
      return { channel, status };
    });
    void output.pid.then((pid) => this.track(pid, true));
    const completed = started.then(async ({ status }) => {
      const [code] = await Promise.all([status, finished(output)]);
      if (!signal.aborted) this.track(await output.pid, false);
      return code;
    });
    const end = async (): Promise<void> => {
      const { channel } = await started;
      // Its input stays open until it is dead, or it would take a part of that for the whole.
      stdin.unpipe(channel);
      const pid = await this.channels.whileOpen(output.pid);
      output.unpipe().pause();
      try {
        if (pid !== undefined) await this.kill(pid);
      } finally {
        this.track(pid, false);
        discardOutput(channel).close();
      }
    };
    return unlessAborted(completed, signal, () => this.beforeNextCommand(end()));
  }

  private kill(pid: number): Promise<void> {
    const { name } = this.channels;
    return traced('ssh', `end process ${pid} and its children on ${name}`, async () => {
      const channel = await this.channels.start(commandLine(asRoot('end-commands', [pid])));
      const status = await this.statusOf(discardOutput(channel));
      if (status !== 0) throw new Error(`end-commands exited with ${status}`);
    });
  }

  private beforeNextCommand(work: Promise<void>): void {
    const ending: Promise<void> = withDeadline(work, { timeoutMs: ENDING_MS })
      .catch(ignored(`ending an abandoned command on ${this.channels.name}`))
      .finally(() => this.ending.delete(ending));
    this.ending.add(ending);
  }

  /** Keeps the watcher's list of open commands up to date. */
  private track(pid: number | undefined, isOpen: boolean): void {
    if (pid === undefined) return;
    if (isOpen) this.open.add(pid);
    else this.open.delete(pid);
    this.watcher ??= this.startWatcher();
    void this.watcher.then((channel) => {
      if (channel?.writable) channel.write(`${[...this.open].join(' ')}\n`);
    });
  }

  private async startWatcher(): Promise<ClientChannel | undefined> {
    const line = `END_COMMANDS=${quote(script('end-commands'))} exec sh -c ${quote(script('watch-commands'))}`;
    const forget = (): void => void (this.watcher = undefined);
    try {
      const channel = await traced('ssh', `start the watcher on ${this.channels.name}`, () =>
        this.channels.start(line),
      );
      return discardOutput(channel).once('close', forget);
    } catch (error) {
      forget();
      return ignored('starting the watcher')(error);
    }
  }

  private async statusOf(channel: ClientChannel): Promise<number> {
    // Not from `exit`, which a quick command has emitted by now. Null means a signal.
    const closed = new Promise<number | null | undefined>((resolve) =>
      channel.once('close', resolve),
    );
    const stderrEnded = new Promise((resolve) => channel.stderr.once('end', resolve));
    const [status] = await this.channels.whileOpen(Promise.all([closed, stderrEnded]));
    if (status === undefined) throw this.channels.lost();
    return status ?? KILLED;
  }
}

function discardOutput(channel: ClientChannel): ClientChannel {
  channel.unpipe().resume().stderr.unpipe().resume();
  return channel;
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal, onAbort: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      onAbort();
      reject(aborted(signal.reason));
    };
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    void work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
