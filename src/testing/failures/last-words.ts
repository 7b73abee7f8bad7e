import type { LogPatterns } from '../events/log-patterns.js';
import { whatWasSaid } from '../events/log-patterns.js';
import type { RunEvents } from '../events/stream.js';
import { ownWords, saidIn } from './logs.js';

/** A line that matched a pattern this long before an exit is taken as its cause. */
const CAUSE_MS = 10_000;
const EVIDENCE_LINES = { ofMatch: 6, ofEnd: 8 };

export interface Exit {
  replica: number;
  process?: string;
  /** The exit lay between these times. */
  fromMs: number;
  toMs: number;
  /** The end of the process's log. */
  lines: readonly string[];
}

/** What a process gave as the cause of its exit, if anything, and the lines that show it. */
export function lastWords(
  { replica, process, fromMs, toMs, lines }: Exit,
  events: RunEvents,
  patterns: LogPatterns,
): { said?: string; evidence: string[] } {
  const end = lines.slice(-EVIDENCE_LINES.ofEnd);
  // The first, since one panic often sets off another, which is the same for every bug.
  const { match } =
    events
      .all('log-match')
      .find(
        (each) =>
          each.replica === replica &&
          (process === undefined || each.match.process === process) &&
          each.timeMs >= fromMs - CAUSE_MS &&
          each.timeMs <= toMs,
      ) ?? {};
  if (match === undefined) {
    return { said: whatWasSaid(ownWords(lines)) || undefined, evidence: end };
  }
  // A long stack trace pushes the panic itself out of the log's end.
  const start = ownWords(match.lines.slice(0, EVIDENCE_LINES.ofMatch));
  const isShown = ownWords(end).includes(start[0] ?? '');
  return {
    said: saidIn(match, patterns),
    evidence: isShown ? end : [...start, '…', ...end.slice(-2)],
  };
}
