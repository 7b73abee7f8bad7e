import { Writable } from 'node:stream';
import type { LogCursor } from '../../cluster/access/log-cursor.js';
import { SDK_MARK } from '../../machines/workspace/service-log.js';
import { guestName } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { LineSplitter } from '../../util/lines.js';
import { Queue } from '../../util/queue.js';
import { withDeadline } from '../../util/wait.js';
import type { Bed } from '../bed.js';
import { pause } from './clock.js';
import { MAX_ASSERTION_LINE } from './log-assertions.js';
import type { LogPatterns } from './log-patterns.js';
import { LogScanner } from './log-scanner.js';
import type { RunEvents } from './stream.js';

/** A log that only its guest has is read whole, which takes CPU from the service. */
const INTERVAL_MS = { onHost: 200, inGuest: 1000 };
/** A schedule waits for some reads, and a guest that keeps its log to itself may not answer. */
const TIMEOUT_MS = { catchingUp: 5000, reading: 30_000 };
/** A longer line is scanned piece by piece. Its start stays, and so does enough for a match across pieces. */
const LONG_LINE = { length: 16_384, keptOfStart: 1000, keptOfEnd: 2000 };
/** At this rate, the guest has probably not sent all that was logged. The last read waits for the rest. */
const FLOOD = { bytesPerRead: 128 * 1024, waitMs: 10_000 };

/** Turns what one guest's service logs into events. It reads each part of the log once. */
export class LogFollower {
  readonly #cursor: LogCursor = {};
  readonly #splitter = new LineSplitter(Infinity);
  readonly #reads = new Queue();
  readonly #scanner: LogScanner;
  #endsInReturn = false;

  constructor(
    private readonly bed: Pick<Bed, 'guest'>,
    readonly guest: number,
    patterns: LogPatterns,
    /** The profile's `coverage`. */
    coverage: Readonly<Record<string, string>> = {},
  ) {
    const counted = Object.entries(coverage).map(
      ([name, text]) => [name, new RegExp(text)] as const,
    );
    this.#scanner = new LogScanner(guest, patterns, new Map(counted));
  }

  /** What was logged before the run is no finding and no coverage. A failed assertion does count. */
  async skipEarlierLines(): Promise<void> {
    await this.#tryRead();
  }

  /** Reads until `stop` aborts, and then to the end. It rejects if some of the log was not scanned. */
  async follow(events: RunEvents, stop: AbortSignal): Promise<void> {
    this.#scanner.begin(events);
    const interval = (): number => INTERVAL_MS[this.#cursor.seen ? 'inGuest' : 'onHost'];
    for (await pause(interval(), stop); !stop.aborted; await pause(interval(), stop))
      await this.#tryRead();
    try {
      const deadline = performance.now() + FLOOD.waitMs;
      while ((await this.#read()) >= FLOOD.bytesPerRead && performance.now() < deadline)
        await pause(INTERVAL_MS.onHost);
    } finally {
      if (this.#splitter.rest !== '') this.#scanner.add(this.#splitter.rest);
      this.#scanner.end();
    }
    if (this.#cursor.missed) throw new Error('It was rotated twice between two reads.');
  }

  /** Emits all that has been logged so far. What is logged later is in later events. */
  async catchUp(): Promise<void> {
    await withDeadline(this.#tryRead(), { timeoutMs: TIMEOUT_MS.catchingUp }).catch(
      ignored("waiting for a service's log"),
    );
    this.#scanner.closeMatches();
  }

  /** After a failure, the next read goes on from there. */
  #tryRead(): Promise<unknown> {
    return this.#read().catch(ignored("reading a service's log"));
  }

  /** Returns how many bytes were new. */
  #read(): Promise<number> {
    return this.#reads.run(async () => {
      let bytes = 0;
      const write = (chunk: Buffer, _: unknown, done: () => void): void => {
        bytes += chunk.length;
        this.#take(chunk);
        done();
      };
      const signal = AbortSignal.timeout(TIMEOUT_MS.reading);
      const options = { stdout: new Writable({ write }), cursor: this.#cursor, signal };
      await this.bed.guest(guestName(this.guest)).logs(options);
      if (bytes > 0 && this.#splitter.rest !== '') this.#scanner.match(this.#splitter.rest);
      return bytes;
    });
  }

  #take(chunk: Buffer): void {
    for (const line of this.#splitter.push(this.#withLineFeeds(chunk))) this.#scanner.add(line);
    const { rest } = this.#splitter;
    if (rest.length <= LONG_LINE.length) return;
    if (rest.length <= MAX_ASSERTION_LINE && rest.includes(SDK_MARK)) return;
    this.#scanner.match(rest);
    this.#splitter.rest = `${rest.slice(0, LONG_LINE.keptOfStart)}…${rest.slice(-LONG_LINE.keptOfEnd)}`;
  }

  /** A carriage return ends a line too, as after a progress bar. */
  #withLineFeeds(chunk: Buffer): Buffer {
    if (!this.#endsInReturn && !chunk.includes('\r')) return chunk;
    const text = chunk.toString('latin1');
    const skipped = this.#endsInReturn && text.startsWith('\n') ? 1 : 0;
    if (text !== '') this.#endsInReturn = text.endsWith('\r');
    return Buffer.from(text.slice(skipped).replace(/\r\n?/g, '\n'), 'latin1');
  }
}
