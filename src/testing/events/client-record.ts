import { CONTROL } from '../../machines/workspace/topology.js';
import type { ClientEnd, ClientProcess, ProcessObserver } from '../clients/own/types.js';
import type { LogPatterns } from './log-patterns.js';
import { LogScanner } from './log-scanner.js';
import { RunEvents } from './stream.js';
import type { LogMatch } from './types.js';

const UNCAUGHT =
  /^\[uncaught\] (?!.*(?:connect|socket|closed|time ?out|timed out|abort|terminat|unavailable|unreach|network|fetch failed|\bE(?:CONN|PIPE|TIMEDOUT|OF)))/i;
/**
 * Matches the errors that a module's thread prints because nothing caught them. It leaves out those
 * about a connection, which libraries throw when a fault breaks an idle one.
 */
export const UNCAUGHT_PATTERNS: LogPatterns = new Map([['uncaught', UNCAUGHT]]);

/**
 * What one process of a user's client printed, and how it ended. A client starts before the run's
 * clock does, so the times are those of `Date.now`.
 */
export class ClientRecord implements ProcessObserver {
  readonly events = new RunEvents(Date.now);
  /** Apart from `events`, since the thread lives on, and so they are not the cause of its exit. */
  readonly uncaught = new RunEvents(Date.now);
  startedAt: number | undefined;
  end: { how: ClientEnd; why: string; at: number } | undefined;
  /** The matches that began before we ended it. */
  readonly #inTime = new Set<LogMatch>();
  readonly #scanners: LogScanner[];

  constructor(
    readonly process: ClientProcess,
    patterns: LogPatterns,
  ) {
    this.#scanners = [scanner(patterns, this.events)];
    if (process.guest === undefined) this.#scanners.push(scanner(UNCAUGHT_PATTERNS, this.uncaught));
  }

  started(): void {
    this.startedAt = Date.now();
  }

  printed(line: string): void {
    for (const each of this.#scanners) each.add(line);
  }

  ended(how: ClientEnd, why: string): void {
    this.end = { how, why, at: Date.now() };
    for (const events of [this.events, this.uncaught])
      for (const { match } of events.all('log-match')) this.#inTime.add(match);
    for (const each of this.#scanners) each.closeMatches();
  }

  /** Whether it printed this only after we had ended it. */
  isAfterStop(match: LogMatch): boolean {
    return this.end?.how === 'stopped' && !this.#inTime.has(match);
  }

  /** The last lines that it printed. */
  lastLines(): string[] {
    this.#scanners[0]?.end();
    return this.events.all('log-end').at(-1)?.lines ?? [];
  }
}

function scanner(patterns: LogPatterns, events: RunEvents): LogScanner {
  return Object.assign(new LogScanner(CONTROL, patterns), { events });
}
