import { splitLogLine } from '../../machines/workspace/service-log.js';
import { endingIn } from './log-marks.js';
import { visibleText, type LogPatterns } from './log-patterns.js';
import type { RunEvents } from './stream.js';
import type { LogMatch, LogTail } from './types.js';

const LINES_KEPT = { ofMatch: 41, beforeMatch: 3, ofTail: 40 };
const KEPT_CHARACTERS = { ofLine: 2000, beforeMatch: 200 };
/** A pattern that matches again within this time adds to the count of its last match. */
const SAME_MATCH_MS = 3000;

/** Takes the lines of one guest's log, and emits the matches of patterns and the guest's reports of exits. */
export class LogScanner {
  /** Unset while the lines are from before the run, which are only counted. */
  events: RunEvents | undefined;
  /** The patterns that those lines matched. */
  readonly matchedEarlier = new Set<string>();
  readonly #tail: LogTail = { lines: [], byProcess: new Map() };
  #lineNumber = 1;
  /** By pattern and process, the match that further lines add to, and when the last of them came. */
  readonly #open = new Map<string, { match: LogMatch; lastAt: number }>();
  /** The matches that still lack some of the lines after them. */
  #incomplete: LogMatch[] = [];
  /** The patterns that the current line has matched already, while it was unfinished. */
  readonly #counted = new Set<string>();

  constructor(
    private readonly replica: number,
    private readonly patterns: LogPatterns,
  ) {}

  add(raw: string): void {
    const { replica, events } = this;
    const { before, ending } = endingIn(raw) ?? {};
    const line = visibleText(raw);
    const { process, text } = splitLogLine(line);
    this.match(before ?? raw);
    const kept = line.slice(0, KEPT_CHARACTERS.ofLine);
    if (this.#incomplete.length > 0) this.#addToMatches(kept, process);
    const { lines, byProcess } = this.#tail;
    keepLast(lines, kept);
    if (process !== undefined) {
      const own = byProcess.get(process) ?? [];
      byProcess.set(process, keepLast(own, text.slice(0, KEPT_CHARACTERS.ofLine)));
    }
    // A schedule waits for the lines of replicas, and not for those of helpers.
    if (replica > 0) events?.emit({ event: 'log', replica, line, raw });
    if (ending) {
      const last = process === undefined ? lines : (byProcess.get(process) ?? []);
      events?.emit({ event: 'exit', replica, process, ending, lines: [...last] });
      this.closeMatches();
      // What the next start of the process logs is no part of these.
      this.#incomplete = this.#incomplete.filter((match) => match.process !== process);
    }
    this.#counted.clear();
    this.#lineNumber++;
  }

  /** Also takes an unfinished line, since a process that dies may never end its last one. */
  match(raw: string): void {
    const line = visibleText(raw);
    const { process, text } = splitLogLine(line);
    const forms = [line];
    if (process !== undefined) forms.push(text);
    // A profile's pattern may name a colour.
    if (raw !== line) forms.push(raw);
    for (const [pattern, expression] of this.patterns) {
      const form = forms.find((each) => expression.test(each));
      if (form === undefined) continue;
      if (this.events === undefined) this.matchedEarlier.add(pattern);
      const match = this.#matchOf(pattern, process);
      if (match && !this.#counted.has(pattern)) match.count++;
      this.#counted.add(pattern);
      if (match?.lineNumber === this.#lineNumber)
        match.lines[0] = excerpt(line, form.search(expression));
    }
  }

  /** Later lines make new matches, so that each match lies on one side of this moment. */
  closeMatches(): void {
    this.#open.clear();
  }

  end(): void {
    this.events?.emit({ event: 'log-end', replica: this.replica, ...this.#tail });
  }

  #matchOf(pattern: string, process: string | undefined): LogMatch | undefined {
    const key = `${pattern} ${process}`;
    const open = this.#open.get(key);
    if (this.#counted.has(pattern) || this.events === undefined)
      return this.#incomplete.findLast((each) => each.pattern === pattern);
    const lastAt = performance.now();
    if (open && lastAt - open.lastAt < SAME_MATCH_MS) {
      open.lastAt = lastAt;
      return open.match;
    }
    const own = process === undefined ? this.#tail.lines : this.#tail.byProcess.get(process);
    const earlier = own?.slice(-LINES_KEPT.beforeMatch) ?? [];
    const match = { pattern, process, count: 0, lineNumber: this.#lineNumber, earlier, lines: [] };
    this.#open.set(key, { match, lastAt });
    this.#incomplete.push(match);
    this.events.emit({ event: 'log-match', replica: this.replica, match });
    return match;
  }

  #addToMatches(line: string, process: string | undefined): void {
    for (const match of this.#incomplete)
      if (match.process === process && match.lineNumber < this.#lineNumber) match.lines.push(line);
    this.#incomplete = this.#incomplete.filter(({ lines }) => lines.length < LINES_KEPT.ofMatch);
  }
}

/** The line from its start, or from just before a match that lies far into it. */
function excerpt(line: string, index: number): string {
  const start = index - KEPT_CHARACTERS.beforeMatch;
  return (start > 0 ? `…${line.slice(start)}` : line).slice(0, KEPT_CHARACTERS.ofLine);
}

function keepLast(lines: string[], line: string): string[] {
  if (line.trim() !== '' && lines.push(line) > LINES_KEPT.ofTail) lines.shift();
  return lines;
}
