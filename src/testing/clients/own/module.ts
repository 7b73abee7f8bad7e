import { finished } from 'node:stream/promises';
import { Worker } from 'node:worker_threads';
import { ignored } from '../../../util/debug.js';
import { inputError, messageOf, TestbedError } from '../../../util/errors.js';
import { lineSink } from '../../../util/lines.js';
import { packageFile } from '../../../util/locations.js';
import { withDeadline } from '../../../util/wait.js';
import { Forwards } from './forwards.js';
import type { FromThread, ThreadData, ToThread } from './messages.js';
import { CLIENT_HINT } from './spec.js';
import type {
  Answer,
  ClientEnd,
  ClientSetting,
  GuestConnections,
  Observer,
  ProcessObserver,
  Request,
  ClientId,
  Transport,
} from './types.js';

const LOAD_MS = 60_000;
const CLOSE_MS = 1000;
/** A thread that does not react to a time-out for this long, and one time-out, is blocked. */
const BLOCKED_MS = 2000;
const SOURCE = 'module';

/** Runs a client module in a thread, which keeps its sockets, timers, output and crashes from the run. */
export class ModuleTransport implements Transport {
  readonly forwards: Forwards;
  /** The names of the functions that it exports, once it has started. */
  exports: readonly string[] = [];
  #thread: ModuleThread | undefined;
  #closed = false;

  constructor(
    guests: GuestConnections,
    private readonly setting: ClientSetting,
    private readonly observer: Observer,
  ) {
    this.forwards = new Forwards(guests);
  }

  async start(signal: AbortSignal | undefined): Promise<void> {
    const onTimeout = (): Error => cannotLoad(this.setting, 'it was still loading after a minute');
    const { loaded } = this.#current();
    this.exports = await withDeadline(loaded, { timeoutMs: LOAD_MS, onTimeout, signal });
  }

  async ready(): Promise<void> {
    await this.#current().loaded;
  }

  async ask({ id }: ClientId, request: Request, signal: AbortSignal): Promise<Answer> {
    try {
      const thread = this.#current();
      await thread.loaded;
      signal.throwIfAborted();
      return thread.ask(id, request, signal);
    } catch (error) {
      return { type: 'fail', error: messageOf(error) };
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#thread?.close();
    await this.forwards.close();
  }

  #current(): ModuleThread {
    if (this.#closed) throw new Error('the client was closed');
    if (this.#thread?.ended !== false) {
      this.#thread = new ModuleThread(this.setting, this.forwards, this.observer);
    }
    return this.#thread;
  }
}

/** One thread that runs the module. A new one replaces it after a crash. */
class ModuleThread {
  readonly loaded: Promise<string[]>;
  ended = false;

  readonly #worker: Worker;
  readonly #forwarded = new Int32Array(new SharedArrayBuffer(4));
  readonly #open = new Map<number, (answer: Answer) => void>();
  readonly #drained: Promise<unknown>;
  readonly #watcher: ProcessObserver | undefined;
  #loading: { resolve: (exports: string[]) => void; reject: (error: Error) => void } | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #id = 0;

  constructor(
    private readonly setting: ClientSetting,
    private readonly forwards: Forwards,
    private readonly observer: Observer,
  ) {
    this.#watcher = observer.watch({ name: SOURCE });
    this.loaded = new Promise((resolve, reject) => (this.#loading = { resolve, reject }));
    this.loaded.catch(ignored('loading a client module'));
    const workerData: ThreadData = { ...setting, forwarded: this.#forwarded };
    const entry = packageFile('dist', 'testing', 'clients', 'own', 'thread', 'main.js');
    this.#worker = new Worker(entry, { workerData, execArgv: [], stdout: true, stderr: true })
      .on('message', (message: FromThread) => this.#take(message))
      .on('error', (error) => this.#crash(`crashed: ${messageOf(error)}`))
      .on('exit', (code) => this.#crash(`exited with ${code}`));
    const print = (line: string): void => {
      observer.log(SOURCE, line);
      this.#watcher?.printed(line);
    };
    this.#drained = Promise.allSettled(
      [this.#worker.stdout, this.#worker.stderr].map((output) =>
        finished(output.pipe(lineSink(print))),
      ),
    );
  }

  ask(client: number, request: Request, signal: AbortSignal): Promise<Answer> {
    if (this.ended) return Promise.resolve({ type: 'fail', error: 'the module has ended' });
    const id = ++this.#id;
    return new Promise((resolve) => {
      const settle = (answer: Answer): void => {
        this.#open.delete(id);
        signal.removeEventListener('abort', abort);
        resolve(answer);
      };
      const abort = (): void => {
        settle({ type: 'unknown', error: messageOf(signal.reason) });
        this.#send({ kind: 'abort', id });
        const blocked = (): void => this.#crash('blocked its thread', 'stopped');
        this.#watchdog ??= setTimeout(blocked, BLOCKED_MS + this.setting.timeoutMs);
      };
      signal.addEventListener('abort', abort);
      this.#open.set(id, settle);
      this.#send({ kind: 'call', id, client, request });
    });
  }

  /** Lets it close its connections and pass on its output, and ends it if that takes long. */
  async close(): Promise<void> {
    this.#end('was closed', 'stopped');
    this.#send({ kind: 'close' });

    await withDeadline(this.#drained, { timeoutMs: CLOSE_MS }).catch(() => this.#kill());
  }

  #send(message: ToThread): void {
    this.#worker.postMessage(message);
  }

  #take(message: FromThread): void {
    clearTimeout(this.#watchdog);
    this.#watchdog = undefined;
    if (message.kind === 'answer') this.#open.get(message.id)?.(message.answer);
    else if (message.kind === 'forward') void this.#forward(message.guest, message.port);
    else if (message.kind === 'dial') void this.#dial(message.id, message.guest, message.port);
    else if (message.kind === 'loaded') {
      this.#loading?.resolve(message.exports);
      this.#loading = undefined;
      this.#watcher?.started();
    } else if (message.kind === 'refused') {
      this.#loading?.reject(inputError(message.message, CLIENT_HINT));
      this.#crash('could not be loaded');
    }
  }

  async #forward(guest: number, port: number): Promise<void> {
    const local = this.ended
      ? undefined
      : await this.forwards.portFor(guest, port).catch(ignored('opening a forward'));
    Atomics.store(this.#forwarded, 0, local ?? -1);
    Atomics.notify(this.#forwarded, 0);
  }

  async #dial(id: number, guest: number, port: number): Promise<void> {
    const error = await this.forwards.dial(guest, port).then(() => undefined, messageOf);
    this.#send({ kind: 'dialled', id, error });
  }

  #crash(why: string, how: ClientEnd = 'exited'): void {
    if (this.ended) return;
    this.observer.log(SOURCE, `[the module ${why}]`);
    if (this.#loading === undefined) this.observer.crashed(why);
    this.#end(why, how);
    this.#kill();
  }

  #end(why: string, how: ClientEnd): void {
    if (!this.ended) this.#watcher?.ended(how, why);
    this.ended = true;
    clearTimeout(this.#watchdog);
    this.#loading?.reject(cannotLoad(this.setting, `it ${why}`));
    for (const settle of this.#open.values()) {
      settle({ type: 'unknown', error: `the module ${why}` });
    }
  }

  /** Not waited for: a thread ends only once it is out of native code. */
  #kill(): void {
    this.#worker.terminate().catch(ignored('ending a client module'));
  }
}

function cannotLoad({ path }: ClientSetting, why: string): TestbedError {
  return inputError(`Cannot load the client ${path}: ${why}.`, CLIENT_HINT);
}
