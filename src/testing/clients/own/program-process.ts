import { PassThrough, Writable } from 'node:stream';
import type { Guest } from '../../../cluster/testbed/guest.js';
import { messageOf } from '../../../util/errors.js';
import { lineSink, LineSplitter } from '../../../util/lines.js';
import { excerpt, formatCall, HELLO, parseAnswer, versionIn, type Question } from './protocol.js';
import type { Answer, ClientEnd, ClientProcess, Observer, ProcessObserver } from './types.js';

interface Launch {
  guest: Pick<Guest, 'exec'>;
  command: string;
  /** The one that `hello` names. */
  replica: number;
  turn: Promise<void>;
}

const MAX_LINE = 2 ** 20;
const START_MS = 60_000;
const EXIT_MS = 1000;
const TAIL_LINES = 12;
/** The status that SSH gives a command which a signal ended. */
const KILLED = 255;

/**
 * One process of a client program. Once it has ended, nothing that it prints is read, so no late
 * answer can be taken for that of a later call.
 */
export class ProgramProcess {
  /** Resolves once it has answered `hello`, and rejects if it ends first. */
  readonly started: Promise<void>;
  /** Why it takes no more calls, and since when. */
  end: { why: string; at: number } | undefined;
  /** Whether it was the program that ended, and not the way to its guest. */
  atFault = false;
  isStarted = false;
  /** The last lines of its standard error. */
  readonly tail: string[] = [];

  readonly #input = new PassThrough();
  readonly #kill = new AbortController();
  readonly #name: string;
  readonly #watcher: ProcessObserver | undefined;
  #exited: Promise<void> | undefined;
  #id = 0;
  #version: number | undefined;
  #answered: number | undefined;
  #waiting: ((answer: Answer) => void) | undefined;

  /** It is launched when `turn` resolves. */
  constructor(
    { guest, command, replica, turn }: Launch,
    who: ClientProcess,
    private readonly observer: Observer,
  ) {
    this.#name = who.name;
    this.#watcher = observer.watch(who);
    this.started = turn.then(() => {
      if (!this.end) this.#exited = this.#run(guest, command);
      return this.#greet(replica);
    });
  }

  /** It is ended if `signal` aborts first. */
  ask(question: Question, signal: AbortSignal): Promise<Answer> {
    if (this.end) return Promise.resolve({ type: 'fail', error: `the program ${this.end.why}` });
    return new Promise((resolve) => {
      const giveUp = (): void => this.#stop(`did not answer ${question.f} in time`);
      signal.addEventListener('abort', giveUp);
      this.#waiting = (answer): void => {
        this.#waiting = undefined;
        signal.removeEventListener('abort', giveUp);
        resolve(answer);
      };
      this.#input.write(formatCall(++this.#id, question, this.#version));
    });
  }

  /** Ends its input, and kills it if that is not enough. */
  async close(): Promise<void> {
    if (!this.end) this.#watcher?.ended('stopped', 'was closed');
    this.end ??= { why: 'was closed', at: performance.now() };
    this.#waiting?.({ type: 'unknown', error: 'the program was closed' });
    this.#input.end();
    const timer = setTimeout(() => this.#kill.abort(), EXIT_MS);
    await this.#exited;
    clearTimeout(timer);
  }

  #run(guest: Launch['guest'], command: string): Promise<void> {
    const stderr = lineSink((line) => {
      if (this.tail.push(line) > TAIL_LINES) this.tail.shift();
      this.observer.log(this.#name, line);
      this.#watcher?.printed(line);
    });
    const streams = { input: this.#input, stdout: this.#answerSink(), stderr };
    return guest
      .exec(command, { ...streams, reject: false, signal: this.#kill.signal })
      .finally(() => new Promise((resolve) => stderr.end(resolve)))
      .then(
        ({ exitCode }) =>
          this.#crash(`exited with ${exitCode}`, exitCode === KILLED ? 'killed' : 'exited'),
        (error: unknown) => this.#stop(`was lost with its guest: ${messageOf(error)}`),
      );
  }

  async #greet(replica: number): Promise<void> {
    const late = `did not answer its first line within a minute (it must flush its output)`;
    const timer = setTimeout(() => this.#crash(late, 'stopped'), START_MS);
    const answer = await this.ask({ ...HELLO, replica }, new AbortController().signal);
    const { type, error } = answer;
    this.#version = versionIn(answer);
    clearTimeout(timer);
    if (type === 'fail') this.#crash(`refused hello: ${error ?? 'it gave no reason'}`);
    if (this.end) throw new Error(`the program ${this.end.why}`);
    this.isStarted = true;
    this.#watcher?.started();
  }

  #answerSink(): Writable {
    const lines = new LineSplitter(MAX_LINE);
    return new Writable({
      write: (chunk: Buffer, _, done): void => {
        try {
          for (const line of this.end ? [] : lines.push(chunk)) this.#take(line);
        } catch (error) {
          this.#crash(`broke the protocol: ${messageOf(error)}`);
        }
        done();
      },
    });
  }

  #take(line: string): void {
    if (this.end || line.trim() === '') return;
    const parsed = parseAnswer(line);
    if (typeof parsed === 'string') return this.#crash(parsed);
    if (parsed.id === this.#answered) {
      this.observer.madeMistake(`answered a call twice, the second time with ${excerpt(line)}`);
      return this.#crash('answered a call twice');
    }
    if (parsed.id !== this.#id || this.#waiting === undefined) {
      return this.#crash(`printed ${excerpt(line)}, whose "id" is not that of the call`);
    }
    this.#answered = parsed.id;
    this.#waiting(parsed.answer);
  }

  #crash(why: string, how: ClientEnd = 'misbehaved'): void {
    if (this.end) return;
    this.atFault = true;
    if (this.isStarted) this.observer.crashed(why);
    this.#stop(why, how);
  }

  #stop(why: string, how: ClientEnd = 'stopped'): void {
    if (this.end) return;
    this.end = { why, at: performance.now() };
    this.observer.log(this.#name, `[the program ${why}]`);
    this.#watcher?.ended(how, why);
    this.#kill.abort();
    this.#waiting?.({ type: 'unknown', error: `the program ${why}` });
  }
}
