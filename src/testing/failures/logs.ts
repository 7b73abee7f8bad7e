import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { PassThrough, type Readable } from 'node:stream';
import { ignored } from '../../util/debug.js';
import { splitLogLine } from '../../machines/workspace/service-log.js';
import { guestName } from '../../machines/workspace/topology.js';
import type { Bed } from '../bed.js';
import type { RunFinding } from './failure.js';

/** How Go, Rust, C, Java and zap report a failure that ends a process or a thread. */
const USUAL_PATTERNS: Readonly<Record<string, string>> = {
  panic: '^panic: |^fatal error: |^thread .* panicked at |"level":"panic"',
  assertion: 'Assertion .* failed',
  crash:
    'Segmentation fault|^SIG(SEGV|ABRT|BUS|ILL): |==ERROR: \\w+Sanitizer|^Exception in thread ',
};

const MAX_LINE = 2000;
const LINES = { afterMatch: 5, tail: 8 };
const TIMEOUT_MS = 30_000;

/** What a service's log holds. */
export interface LogScan {
  matches: Map<string, { count: number; line: number; evidence: string[] }>;
  tail: string[];
  /** The last lines of each named process. */
  tails: Map<string, string[]>;
}

/** What a log gained between two scans: from its beginning, or to its end, where one is absent. */
export interface LogSpan {
  from?: LogScan;
  to?: LogScan;
}

export type LogPatterns = ReadonlyMap<string, RegExp>;

/** The usual patterns, with the profile's own added. One of the same name replaces or removes it. */
export function logPatternsOf(own: Readonly<Record<string, string | false>> = {}): LogPatterns {
  const all = Object.entries({ ...USUAL_PATTERNS, ...own });
  return new Map(all.flatMap(([name, text]) => (text === false ? [] : [[name, new RegExp(text)]])));
}

/** By replica, what its log holds, as far as that can be read in time. */
export async function scanLogsNow(
  bed: Pick<Bed, 'guest'>,
  replicas: readonly number[],
  patterns: LogPatterns,
  timeoutMs = TIMEOUT_MS,
): Promise<Map<number, LogScan>> {
  const scan = async (id: number): Promise<[number, LogScan]> => {
    const stdout = new PassThrough();
    const scanning = scanLog(stdout, patterns);
    await bed
      .guest(guestName(id))
      .logs({ stdout, signal: AbortSignal.timeout(timeoutMs) })
      .catch(ignored("reading a service's log for its patterns"));
    stdout.end();
    return [id, await scanning];
  };
  return new Map(await Promise.all(replicas.map(scan)));
}

/** Leaves out the matches within `excused`. */
export function scanLogFile(
  path: string,
  patterns: LogPatterns,
  excused: readonly LogSpan[] | undefined,
): Promise<LogScan> {
  return scanLog(createReadStream(path), patterns, excused);
}

export function findLogPatterns(replica: number, { matches }: LogScan): RunFinding[] {
  return [...matches].map(([pattern, { count, line, evidence }]) => {
    const where = count === 1 ? `at line ${line}` : `${count} times, first at line ${line}`;
    const message = `The log of ${guestName(replica)} matches the pattern ${pattern} ${where}.`;
    return { name: 'log-pattern', pattern, message, replica, evidence };
  });
}

async function scanLog(
  input: Readable,
  patterns: LogPatterns,
  excused: readonly LogSpan[] = [],
): Promise<LogScan> {
  const scan: LogScan = { matches: new Map(), tail: [], tails: new Map() };
  const counts = new Map<string, number>();
  let number = 0;
  for await (const whole of createInterface({ input, crlfDelay: Infinity })) {
    const line = whole.slice(0, MAX_LINE);
    number++;
    const { process, text } = splitLogLine(line);
    keepLast(scan.tail, line);
    if (process !== undefined)
      scan.tails.set(process, keepLast(scan.tails.get(process) ?? [], text));
    for (const [name, pattern] of patterns) {
      const match = scan.matches.get(name);
      if (match && match.evidence.length <= LINES.afterMatch) match.evidence.push(line);
      if (!pattern.test(line) && !(process !== undefined && pattern.test(text))) continue;
      const earlier = counts.get(name) ?? 0;
      counts.set(name, earlier + 1);
      if (excused.some((span) => holdsMatch(span, name, earlier))) continue;
      if (match) match.count++;
      else scan.matches.set(name, { count: 1, line: number, evidence: [line] });
    }
  }
  return scan;
}

function keepLast(lines: string[], line: string): string[] {
  if (line.trim() !== '' && lines.push(line) > LINES.tail) lines.shift();
  return lines;
}

/** Whether a span holds the match of a pattern that has `earlier` matches before it. */
function holdsMatch({ from, to }: LogSpan, pattern: string, earlier: number): boolean {
  const countIn = (scan: LogScan | undefined): number => scan?.matches.get(pattern)?.count ?? 0;
  return earlier >= countIn(from) && (to === undefined || earlier < countIn(to));
}
