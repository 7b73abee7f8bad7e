import { Writable } from 'node:stream';
import type { LogCursor } from '../../cluster/access/log-cursor.js';
import { guestName } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { LineSplitter } from '../../util/lines.js';
import { Queue } from '../../util/queue.js';
import type { Bed } from '../bed.js';
import { repeat } from './clock.js';
import { LogScanner, type LogPatterns } from './log-scanner.js';
import type { RunEvents } from './stream.js';

const MAX_LINE = 2000;
/** A schedule waits for some reads, and a guest that keeps its log to itself may not answer. */
const TIMEOUT_MS = { duringLoad: 5000, otherwise: 30_000 };

/** Turns what one guest's service logs into events. It reads each part of the log once. */
export class LogFollower {
  readonly #cursor: LogCursor = {};
  readonly #splitter = new LineSplitter(MAX_LINE, 'cut');
  readonly #reads = new Queue();
  readonly #scanner: LogScanner;
  #events: RunEvents | undefined;
  #endsInReturn = false;

  constructor(
    private readonly bed: Pick<Bed, 'guest'>,
    readonly guest: number,
    patterns: LogPatterns,
  ) {
    this.#scanner = new LogScanner(patterns);
  }

  /** What was logged before the run makes no event, and so no finding. */
  skipEarlierLines(): Promise<void> {
    return this.catchUp(TIMEOUT_MS.otherwise);
  }

  /** Reads until `stop` aborts, and then once more. It rejects only if that last read fails. */
  async follow(events: RunEvents, intervalMs: number, stop: AbortSignal): Promise<void> {
    this.#events = events;
    await repeat(intervalMs, stop, () => this.catchUp());
    await this.#reads.run(() => this.#read(TIMEOUT_MS.otherwise)).finally(() => this.#end());
  }

  /** Emits all that has been logged so far. After a failure, the next read goes on from there. */
  async catchUp(timeoutMs = TIMEOUT_MS.duringLoad): Promise<void> {
    await this.#reads.run(() => this.#read(timeoutMs)).catch(ignored("reading a service's log"));
  }

  async #read(timeoutMs: number): Promise<void> {
    const stdout = new Writable({
      write: (chunk: Buffer, _, done) => {
        for (const line of this.#splitter.push(this.#withLineFeeds(chunk))) this.#add(line);
        done();
      },
    });
    const options = { stdout, cursor: this.#cursor, signal: AbortSignal.timeout(timeoutMs) };
    try {
      await this.bed.guest(guestName(this.guest)).logs(options);
    } finally {
      if (this.#splitter.rest !== '') this.#scanner.match(this.#splitter.rest);
      this.#emitMatches();
    }
  }

  /** A carriage return ends a line too, as after a progress bar. */
  #withLineFeeds(chunk: Buffer): Buffer {
    const text = chunk.toString('latin1');
    const skipped = this.#endsInReturn && text.startsWith('\n') ? 1 : 0;
    if (text !== '') this.#endsInReturn = text.endsWith('\r');
    return Buffer.from(text.slice(skipped).replace(/\r\n?/g, '\n'), 'latin1');
  }

  #add(line: string): void {
    this.#scanner.add(line);
    // A schedule waits for the lines of replicas, and not for those of helpers.
    if (this.guest > 0) this.#events?.emit({ event: 'log', replica: this.guest, line });
  }

  #emitMatches(): void {
    for (const match of this.#scanner.takeMatches())
      this.#events?.emit({ event: 'log-match', replica: this.guest, ...match });
  }

  #end(): void {
    if (this.#splitter.rest !== '') this.#add(this.#splitter.rest);
    this.#emitMatches();
    this.#events?.emit({ event: 'log-end', replica: this.guest, ...this.#scanner.tail });
  }
}
