import { splitLogLine } from '../../machines/workspace/service-log.js';
import type { LogMatch, LogTail } from './types.js';

/** How Go, Rust, C, Java and zap report a failure that ends a process or a thread. */
const USUAL_PATTERNS: Readonly<Record<string, string>> = {
  panic: '^panic: |^fatal error: |^thread .* panicked at |"level":"panic"',
  assertion: 'Assertion .* failed',
  crash:
    'Segmentation fault|^SIG(SEGV|ABRT|BUS|ILL): |==ERROR: \\w+Sanitizer|^Exception in thread ',
};
const LINES_KEPT = { ofMatch: 6, ofTail: 8 };

export type LogPatterns = ReadonlyMap<string, RegExp>;

/** The usual patterns, with the profile's own added. One of the same name replaces or removes it. */
export function logPatternsOf(own: Readonly<Record<string, string | false>> = {}): LogPatterns {
  const all = Object.entries({ ...USUAL_PATTERNS, ...own });
  return new Map(all.flatMap(([name, text]) => (text === false ? [] : [[name, new RegExp(text)]])));
}

/** Takes the lines of one log, and keeps those that match a pattern and the last few. */
export class LogScanner {
  readonly tail: LogTail = { lines: [], byProcess: new Map() };
  #lineNumber = 1;
  /** By pattern, the matches since the last `takeMatches`. */
  readonly #matches = new Map<string, LogMatch>();
  /** The matches that still lack some of the lines after them. */
  #incomplete: LogMatch[] = [];
  /** The patterns that the current line has matched already, while it was unfinished. */
  readonly #counted = new Set<string>();

  constructor(private readonly patterns: LogPatterns) {}

  add(line: string): void {
    this.match(line);
    for (const match of this.#incomplete) match.lines.push(line);
    this.#incomplete = this.#incomplete.filter(({ lines }) => lines.length < LINES_KEPT.ofMatch);
    const { lines, byProcess } = this.tail;
    const { process, text } = splitLogLine(line);
    keepLast(lines, line);
    if (process !== undefined) byProcess.set(process, keepLast(byProcess.get(process) ?? [], text));
    this.#counted.clear();
    this.#lineNumber++;
  }

  /** Also takes an unfinished line, since a process that dies may never end its last one. */
  match(line: string): void {
    const { process, text } = splitLogLine(line);
    for (const [pattern, expression] of this.patterns) {
      const matches = expression.test(line) || (process !== undefined && expression.test(text));
      if (!matches || this.#counted.has(pattern)) continue;
      this.#counted.add(pattern);
      const match = this.#matches.get(pattern) ?? this.#beginMatch(pattern);
      match.count++;
    }
  }

  takeMatches(): LogMatch[] {
    const matches = [...this.#matches.values()];
    this.#matches.clear();
    return matches;
  }

  #beginMatch(pattern: string): LogMatch {
    const match = { pattern, count: 0, lineNumber: this.#lineNumber, lines: [] };
    this.#matches.set(pattern, match);
    this.#incomplete.push(match);
    return match;
  }
}

function keepLast(lines: string[], line: string): string[] {
  if (line.trim() !== '' && lines.push(line) > LINES_KEPT.ofTail) lines.shift();
  return lines;
}
