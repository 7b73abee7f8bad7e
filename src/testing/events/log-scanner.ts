import {
  ADDED_MARK,
  beforeSdkMark,
  BOOT_MARK,
  SDK_MARK,
  splitLogLine,
} from '../../machines/workspace/service-log.js';
import { AssertionReader } from './log-assertions.js';
import { endingIn } from './log-marks.js';
import { visibleText, type LogPatterns } from './log-patterns.js';
import type { RunEvents } from './stream.js';
import type { FailedAssertion, LogMatch, LogTail } from './types.js';

const LINES_KEPT = { ofMatch: 41, beforeMatch: 3, ofTail: 40 };
const KEPT_CHARACTERS = { ofLine: 2000, beforeMatch: 200, ofInterrupted: 16_384 };
/** A pattern that matches again within this time adds to the count of its last match. */
const SAME_MATCH_MS = 3000;

/**
 * Takes the lines of one guest's log. It emits the matches of patterns, the guest's reports of exits
 * and the service's failed assertions, and counts what was covered.
 */
export class LogScanner {
  /** Unset while the lines are from before the run, which are only counted. */
  events: RunEvents | undefined;
  /** The patterns that those lines matched, and the assertions that failed in them. */
  readonly #matchedEarlier = new Set<string>();
  readonly #failedEarlier: FailedAssertion[] = [];
  readonly #assertions = new AssertionReader();
  /** The start of the current line, if lines of assertions have interrupted it, and how many have. */
  #interrupted = { text: '', lines: 0 };
  readonly #covered: Map<string, number>;
  /** The coverage patterns that the current line has matched already. */
  readonly #coveredByLine = new Set<string>();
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
    private readonly coverage: LogPatterns = new Map(),
  ) {
    this.#covered = new Map([...coverage.keys()].map((name) => [name, 0]));
  }

  /** The lines from now on are those of the run. */
  begin(events: RunEvents): void {
    const { replica } = this;
    this.events = events;
    for (const pattern of this.#matchedEarlier) events.emit({ event: 'earlier-match', pattern });
    for (const assertion of this.#failedEarlier)
      events.emit({ event: 'assertion-failed', replica, assertion });
  }

  add(raw: string): void {
    const own = beforeSdkMark(raw);
    if (own !== raw) this.#addAssertion(raw.slice(own.length + SDK_MARK.length));
    if (raw.includes(BOOT_MARK)) this.#assertions.forgetUnfinished();
    const { text, lines } = this.#interrupted;
    if (own === raw) {
      this.#interrupted = { text: '', lines: 0 };
      this.#addLine(text + raw);
      this.#lineNumber += lines + 1;
    } else if (text + own === '') {
      this.#lineNumber++;
    } else {
      this.match(own);
      this.#interrupted = {
        text: (text + own).slice(-KEPT_CHARACTERS.ofInterrupted),
        lines: lines + 1,
      };
    }
  }

  #addAssertion(text: string): void {
    const { replica } = this;
    const assertion = this.#assertions.add(text, this.events === undefined);
    if (assertion === undefined) return;
    if (this.events) this.events.emit({ event: 'assertion-failed', replica, assertion });
    else this.#failedEarlier.push(assertion);
  }

  #addLine(raw: string): void {
    const { replica, events } = this;
    const { before, ending } = endingIn(raw) ?? {};
    const line = visibleText(raw);
    const { process, text } = splitLogLine(line);
    this.#match(before ?? raw);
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
    if (raw.includes(ADDED_MARK)) events?.emit({ event: 'added', replica });
    if (ending) {
      const last = process === undefined ? lines : (byProcess.get(process) ?? []);
      events?.emit({ event: 'exit', replica, process, ending, lines: [...last] });
      this.closeMatches();
      // What the next start of the process logs is no part of these.
      this.#incomplete = this.#incomplete.filter((match) => match.process !== process);
    }
    this.#counted.clear();
    this.#coveredByLine.clear();
  }

  /** Takes an unfinished line, since a process that dies may never end its last one. */
  match(raw: string): void {
    const own = this.#interrupted.text + beforeSdkMark(raw);
    if (own !== '') this.#match(own);
  }

  #match(raw: string): void {
    const line = visibleText(raw);
    const { process, text } = splitLogLine(line);
    const forms = [line];
    if (process !== undefined) forms.push(text);
    // A profile's pattern may name a colour.
    if (raw !== line) forms.push(raw);
    for (const [pattern, expression] of this.patterns) {
      const form = forms.find((each) => expression.test(each));
      if (form === undefined) continue;
      if (this.events === undefined) this.#matchedEarlier.add(pattern);
      const match = this.#matchOf(pattern, process);
      if (match && !this.#counted.has(pattern)) match.count++;
      this.#counted.add(pattern);
      if (match?.lineNumber === this.#lineNumber)
        match.lines[0] = excerpt(line, form.search(expression));
    }
    for (const [name, expression] of this.coverage) {
      if (this.#coveredByLine.has(name) || !forms.some((each) => expression.test(each))) continue;
      this.#coveredByLine.add(name);
      if (this.events) this.#covered.set(name, (this.#covered.get(name) ?? 0) + 1);
    }
  }

  /** Later lines make new matches, so that each match lies on one side of this moment. */
  closeMatches(): void {
    this.#open.clear();
  }

  end(): void {
    if (this.#interrupted.text !== '') this.add('');
    const counts = { covered: this.#covered, ...this.#assertions.end() };
    this.events?.emit({ event: 'log-end', replica: this.replica, ...this.#tail, ...counts });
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
