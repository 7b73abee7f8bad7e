import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import { ignored, traced } from '../../util/debug.js';
import { guestError, inputError, TestbedError, timeoutError } from '../../util/errors.js';
import { LineSplitter } from '../../util/lines.js';
import { commandLine } from '../../util/shell.js';
import { withDeadline } from '../../util/wait.js';

export interface AgentReply {
  status: number;
  output: string;
}

interface PendingRequest {
  words: readonly string[];
  ordered: boolean;
  /** Given when it is first sent, since it depends on the agent's version. */
  id?: string;
  lines: string[];
  settle: (reply: AgentReply | Error) => void;
}

const MAX_LINE_LENGTH = 2 ** 20;
const MAX_LINES = 1000;
/** Its arguments stay out of the debug log. */
const SECRET_VERB = 'rekey';
/** Each acknowledgement costs the guest a process, so those of answers are sent together. */
const ACKNOWLEDGE_EVERY = 64;
/** An event is acknowledged once there has been time to store it. */
const ACKNOWLEDGE_EVENT_MS = 200;

/** The host's end of templates/guest/lib/agent.sh, which describes the protocol. */
export class Agent {
  private readonly pending = new Set<PendingRequest>();
  /** A restored guest may answer requests that were sent before its snapshot was saved, so ids are never used twice. */
  private readonly prefix = randomBytes(3).toString('hex');
  private count = 0;
  /** Unknown until the agent has answered. A snapshot may hold one of version 1. */
  private version: number | undefined;
  private greeting: string | undefined;
  private repeater: NodeJS.Timeout | undefined;
  private answered: string[] = [];
  private readonly seenEvents = new Set<string>();

  constructor(
    private readonly socket: Duplex,
    private readonly name: string,
    private readonly onEvent: (words: string[]) => void,
    private readonly repeatMs = 1000,
  ) {
    const lines = new LineSplitter(MAX_LINE_LENGTH);
    socket.on('data', (chunk: Buffer) => {
      try {
        // One character for each byte, so that a line's length holds even if it is not UTF-8.
        for (const line of lines.push(Buffer.from(chunk.toString('latin1')))) this.receive(line);
      } catch (error) {
        ignored(`reading from the agent of ${name}`)(error);
        socket.destroy();
      }
    });
    socket.on('close', () => this.forget('has stopped'));
  }

  get closed(): boolean {
    return this.socket.destroyed;
  }

  /**
   * Runs a verb of testbed-guest. No words make a ping, which returns after all earlier events.
   * An `ordered` request runs after all earlier ones have ended, even those that were given up on.
   */
  async request(words: readonly string[], timeoutMs: number, ordered = false): Promise<AgentReply> {
    if (words.some((word) => /[\n\0]/.test(word))) {
      throw inputError('An argument has a line break in it.', 'Leave it out.');
    }
    if (this.closed) throw this.gone('has stopped');
    const request: PendingRequest = { words, ordered, lines: [], settle: () => undefined };
    const reply = new Promise<AgentReply>((resolve, reject) => {
      request.settle = (reply): void => (reply instanceof Error ? reject(reply) : resolve(reply));
    });
    const onTimeout = (): Error => {
      this.pending.delete(request);
      if (request.id?.startsWith('q')) this.acknowledge([request.id]);
      const message = `${this.name} did not answer \`${words[0] ?? 'ping'}\` within ${timeoutMs / 1000} s.`;
      const hint = `See \`allocdb-qemu-testbed logs ${this.name} --console\`.`;
      return timeoutError(message, hint);
    };
    this.pending.add(request);
    // Requests wait here until the agent is up, or a booting guest would run all the stale ones.
    if (this.version !== undefined) this.send(request);
    else if (this.greeting === undefined) this.greet();
    this.repeater ??= setInterval(() => this.repeat(), this.repeatMs).unref();
    const shown = words[0] === SECRET_VERB ? [SECRET_VERB] : words;
    return traced('agent', `${this.name} ${commandLine(shown) || 'ping'}`, () =>
      withDeadline(reply, { timeoutMs, onTimeout }),
    );
  }

  /** Fails what is pending, since the agent that had those requests is gone. */
  forget(reason: string): void {
    this.version = undefined;
    this.greeting = undefined;
    this.answered = [];
    this.seenEvents.clear();
    for (const { settle } of this.pending) settle(this.gone(reason));
    this.pending.clear();
  }

  close(): void {
    this.socket.destroy();
  }

  private nextId(type: string): string {
    return `${type}${this.prefix}${this.count++}`;
  }

  private greet(): void {
    this.socket.write(`${(this.greeting ??= this.nextId('g'))} \n`);
  }

  /** An agent that has just started takes no request until it is greeted. */
  private greetAnew(): void {
    this.version = undefined;
    this.greet();
  }

  private repeat(): void {
    if (this.pending.size === 0) this.repeater = void clearInterval(this.repeater);
    else if (this.socket.writableLength > 0) return;
    else if (this.version === undefined) this.greet();
    // Version 1 would run a request again.
    else for (const request of this.pending) if (!request.id?.startsWith('v')) this.send(request);
  }

  private send(request: PendingRequest): void {
    const { words, ordered } = request;
    const type = words.length === 0 ? 'p' : this.version === 1 ? 'v' : ordered ? 'q' : 'r';
    const id = (request.id ??= this.nextId(type));
    if (/^[pv]/.test(id)) this.socket.write(`${id} ${commandLine(words)}\n`);
    else this.sendWithLength(id, commandLine(words));
  }

  private sendWithLength(id: string, text: string): void {
    const line = `${id} ${text}`;
    if (!this.closed) this.socket.write(`${line} #${Buffer.byteLength(line)}\n`);
  }

  private acknowledge(names: string[]): void {
    this.sendWithLength(this.nextId('a'), names.join(' '));
  }

  private receive(line: string): void {
    const [, id = '', text = '', length] = /^(\S+) (.*) #(\d+)$/s.exec(line) ?? [];
    if (length !== String(id.length + 1 + text.length))
      return this.receivePlain(utf8(line).split(' '));
    const [type, ...words] = utf8(text).split(' ');
    if (type === 'event') return this.receiveEvent(id, words);
    if (type !== 'reply') return this.receivePlain(utf8(line).split(' '));
    this.settle(id, Number(words.shift()), words.join(' ').replaceAll('\x1e', '\n'));
  }

  /** Greetings, and all that version 1 sends. */
  private receivePlain([id = '', type, ...words]: string[]): void {
    if (id === '-' && type === 'event') return this.onEvent(words);
    if (id === '-' && type === 'hello') return this.greetAnew();
    if (id === this.greeting && type === 'exit') return this.greeted(words[1] ?? '1');
    const lines = this.find(id)?.lines ?? [];
    if (type === 'out' && lines.length < MAX_LINES) lines.push(words.join(' '));
    if (type === 'exit')
      this.settle(id, id.startsWith('p') ? 0 : Number(words[0]), lines.join('\n'));
  }

  private find(id: string): PendingRequest | undefined {
    return [...this.pending].find((each) => each.id === id);
  }

  private settle(id: string, status: number, output: string): void {
    const request = this.find(id);
    if (request === undefined) return;
    this.pending.delete(request);
    request.settle({ status, output });
    if (/^[qr]/.test(id) && this.answered.push(id) >= ACKNOWLEDGE_EVERY)
      this.acknowledge(this.answered.splice(0));
  }

  private greeted(version: string | undefined): void {
    if (!/^\d$/.test(version ?? '')) return;
    this.version = Number(version);
    this.greeting = undefined;
    for (const request of this.pending) if (request.id === undefined) this.send(request);
  }

  private receiveEvent(id: string, words: string[]): void {
    if (!/^e\d+-\d{7,}$/.test(id)) return;
    setTimeout(() => this.acknowledge([id]), ACKNOWLEDGE_EVENT_MS).unref();
    if (this.seenEvents.has(id)) return;
    this.seenEvents.add(id);
    this.onEvent(words);
  }

  private gone(reason: string): TestbedError {
    const hint = 'See `allocdb-qemu-testbed status`, then try again.';
    return guestError(`${this.name} ${reason}.`, hint);
  }
}

function utf8(bytes: string): string {
  return Buffer.from(bytes, 'latin1').toString();
}
