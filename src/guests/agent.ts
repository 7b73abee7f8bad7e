import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { TestbedError } from '../host/errors.js';
import { LineSplitter } from '../host/lines.js';
import { commandLine } from '../host/shell.js';
import { withDeadline } from '../host/wait.js';

export interface AgentReply {
  status: number;
  output: string;
}

interface Request {
  lines: string[];
  settle: (reply: AgentReply | Error) => void;
}

const MAX_LINE_LENGTH = 2 ** 20;
const MAX_LINES = 1000;

/** The host's end of templates/guest/lib/agent.sh, which describes the protocol. */
export class Agent {
  private readonly pending = new Map<string, Request>();
  /** A restored guest may answer requests of an earlier life, so ids are never used twice. */
  private readonly prefix = randomBytes(3).toString('hex');
  private count = 0;
  private greeting: Promise<unknown> | undefined;

  constructor(
    private readonly socket: Duplex,
    private readonly name: string,
    private readonly onEvent: (words: string[]) => void,
  ) {
    const lines = new LineSplitter(MAX_LINE_LENGTH);
    socket.on('data', (chunk: Buffer) => {
      try {
        for (const line of lines.push(chunk)) this.receive(line);
      } catch {
        socket.destroy();
      }
    });
    socket.on('close', () => this.forget('has stopped'));
  }

  get closed(): boolean {
    return this.socket.destroyed;
  }

  /** Runs a verb of testbed-guest. No words make a ping, which returns after all earlier events. */
  async request(words: readonly string[], timeoutMs: number): Promise<AgentReply> {
    if (words.some((word) => /[\n\0]/.test(word))) {
      throw new TestbedError('input', 'An argument has a line break in it.', 'Leave it out.');
    }
    const id = this.nextId();
    let expired = false;
    const onTimeout = (): Error => {
      expired = true;
      this.pending.delete(id);
      const message = `${this.name} did not answer \`${words[0] ?? 'ping'}\` within ${timeoutMs / 1000} s.`;
      const hint = `See \`allocdb-qemu-testbed logs ${this.name} --console\`.`;
      return new TestbedError('timeout', message, hint);
    };
    // Requests wait here until the agent is up, or a booting guest would run all the stale ones.
    this.greeting ??= this.send(this.nextId(), []);
    const reply = this.greeting.then(() =>
      expired ? { status: 1, output: '' } : this.send(id, words),
    );
    return withDeadline(reply, { timeoutMs, onTimeout });
  }

  /** Fails what is pending, since the agent that had those requests is gone. */
  forget(reason: string): void {
    this.greeting = undefined;
    for (const { settle } of this.pending.values()) settle(this.gone(reason));
    this.pending.clear();
  }

  close(): void {
    this.socket.destroy();
  }

  private nextId(): string {
    return `${this.prefix}${this.count++}`;
  }

  private send(id: string, words: readonly string[]): Promise<AgentReply> {
    return new Promise((resolve, reject) => {
      if (this.closed) return reject(this.gone('has stopped'));
      const settle: Request['settle'] = (reply) =>
        reply instanceof Error ? reject(reply) : resolve(reply);
      this.pending.set(id, { lines: [], settle });
      this.socket.write(`${id} ${commandLine(words)}\n`);
    });
  }

  private receive(line: string): void {
    const [id = '', type, ...words] = line.split(' ');
    if (type === 'event') return this.onEvent(words);
    const request = this.pending.get(id);
    if (request === undefined) return;
    if (type === 'out' && request.lines.length < MAX_LINES) request.lines.push(words.join(' '));
    if (type !== 'exit') return;
    this.pending.delete(id);
    request.settle({ status: Number(words[0]), output: request.lines.join('\n') });
  }

  private gone(reason: string): TestbedError {
    const hint = 'See `allocdb-qemu-testbed status`, then try again.';
    return new TestbedError('guest', `${this.name} ${reason}.`, hint);
  }
}
