import { createHash } from 'node:crypto';
import { splitLogLine } from '../../../machines/workspace/service-log.js';
import { framePlace, PLACE, placeIn, pythonException, zigPlace } from './places.js';
import {
  DAY_OR_MONTH,
  isRoutine,
  recordOf,
  withoutPrefix,
  withoutSharedPrefix,
} from './records.js';
import { REPORTS, type Report } from './reports.js';
import type { Summary } from './summaries.js';
import { visibleText } from './visible-text.js';

const MAX_SAID = 160;
const MAX_PLACE = 80;
const MAX_LINE = 4000;
/** How far before an exit a line may be, if it is to be taken for the cause. */
const LAST_LINES = 3;
/** Without one of these, a last line is probably ordinary, and would differ from exit to exit. */
const TROUBLE =
  /err(?:or|\b)|exception|fatal|crit|fail|cannot|can't|could not|couldn't|unable|invalid|corrupt|mismatch|unexpected|abort|\bbug\b|missing|denied|no such|giving up|refus|panic/i;

/**
 * A short text that is equal for two occurrences of one bug, and differs between two bugs. `lines`
 * begin with the one that matched `pattern`, and `earlier` are a few before it. Without a pattern,
 * `lines` are the last before an exit, and the text is empty if they tell nothing about it.
 */
export function whatWasSaid(
  lines: readonly string[],
  pattern?: RegExp,
  earlier: readonly string[] = [],
): string {
  if (pattern === undefined) return format(beforeExit(readable(lines)));
  const first = ownText(lines[0] ?? '');
  const from = Math.max(0, first.search(pattern) - MAX_LINE / 2);
  const line = first.slice(from, from + MAX_LINE);
  return format(summarize(readable(earlier), line, readable(lines.slice(1))));
}

const ownText = (line: string): string => splitLogLine(visibleText(line)).text;
const hasText = (line: string): boolean => line.trim() !== '';
const readable = (lines: readonly string[]): string[] =>
  lines.map((line) => ownText(line).slice(0, MAX_LINE)).filter(hasText);
const reportIn = (line: string): Report | undefined =>
  REPORTS.find(({ start }) => start.test(line));
const linesOf = (text: string): string[] => readable(text.split('\n'));
/** A supervisor may have put each line in a record of its own. */
const unwrapped = (line: string): string[] => linesOf(recordOf(line)?.message ?? line);

function summarize(earlier: readonly string[], line: string, after: readonly string[]): Summary {
  const record = recordOf(line);
  if (record === undefined || reportIn(line.slice(0, record.index))?.summarize !== undefined)
    return summarizeText(earlier, line, after);
  const { fields, message } = record;
  const values = [...fields.values()];
  const inner = values.map(linesOf).find((lines) => lines.some(reportIn));
  if (inner !== undefined) {
    const index = inner.findIndex(reportIn);
    const stack = linesOf(fields.get('stack') ?? fields.get('stacktrace') ?? '');
    const below = [...inner.slice(index + 1), ...stack, ...after.flatMap(unwrapped)];
    const above = [...earlier.flatMap(unwrapped), ...inner.slice(0, index)];
    return summarize(above, inner[index] ?? '', below);
  }
  const said = message === undefined ? values : [message, fields.get('error') ?? fields.get('err')];
  return { text: said.filter(Boolean).join(': '), place: placeIn(fields.get('caller')) };
}

function summarizeText(
  earlier: readonly string[],
  line: string,
  later: readonly string[],
): Summary {
  const report = reportIn(line);
  if (report === undefined) return { text: withoutPrefix(line) };
  const index = line.search(report.start);
  const before = line.slice(0, index);
  const text = line.slice(index).trimEnd();
  const after = withoutSharedPrefix(before, later).filter(hasText);
  return report.summarize?.({ earlier, before, text, after }) ?? { text };
}

function beforeExit(all: readonly string[]): Summary {
  const lines = all.filter(
    (line) => withoutPrefix(line) !== '' && !line.startsWith('--- testbed: '),
  );
  const uncaught = uncaughtError(lines.flatMap(unwrapped));
  if (uncaught !== undefined) return uncaught;
  const reports = lines.map(reportIn);
  const isCause = (report: Report | undefined, index: number): boolean =>
    report !== undefined &&
    !report.isEffect &&
    !CONSEQUENCE.test(`${lines[index]} ${lines[index + 1]}`);
  const isComplaint = (line: string, index: number): boolean =>
    index >= lines.length - LAST_LINES && TROUBLE.test(line) && !isRoutine(line);
  const index = [
    reports.findLastIndex(isCause),
    reports.findLastIndex(Boolean),
    lines.findLastIndex(isComplaint),
  ].find((each) => each !== -1);
  if (index === undefined) return { text: '' };
  return summarize(lines.slice(0, index), lines[index] ?? '', lines.slice(index + 1));
}

/** Rust's panics that only pass on an earlier one. */
const CONSEQUENCE = /PoisonError|value: (?:Any \{|JoinError::Panic)|cannot unwind|during cleanup/;

/** The errors of Python, Node and Zig that match no pattern, and count only at the end of a log. */
function uncaughtError(lines: readonly string[]): Summary | undefined {
  const from = (index: number, marker: RegExp): string[] => {
    const first = lines[index] ?? '';
    return withoutSharedPrefix(first.slice(0, first.search(marker)), lines.slice(index));
  };
  const traceback = lines.findLastIndex((line) => TRACEBACK.test(line));
  const python = traceback === -1 ? undefined : pythonException(from(traceback, TRACEBACK));
  if (python !== undefined && traceback + python.index >= lines.length - LAST_LINES) return python;

  const isNode = /Node\.js v\d/.test(lines.at(-1) ?? '');
  const [marker, placeOf] = isNode ? [NODE_ERROR, framePlace] : [ZIG_ERROR, zigPlace];
  const index = lines.findLastIndex((line) => marker.test(line));
  const [text = '', ...stack] = index === -1 ? [] : from(index, marker);
  const place = placeOf(stack);
  return place !== undefined || (isNode && index !== -1) ? { text, place } : undefined;
}

const TRACEBACK = /Traceback \(most recent call last\):/;
const NODE_ERROR = /(?<!\S|\[cause\]: )\w*Error(?: \[\w+\])?: /;
const ZIG_ERROR = /(?<!\S)error: [A-Z]\w*$/;

const WORD = /[\p{L}\p{N}_]+/gu;
const VARIES = new RegExp(`\\d|^(?:[a-f]{8,}|${DAY_OR_MONTH})$`);
const UUID = /\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b/gi;
const AROUND_PLACES = new RegExp(`(${PLACE.source})`);

/** Replaces numbers, ids, addresses and dates with `#`, and so a list of them. Line numbers stay. */
function masked(text: string): string {
  const mask = (part: string): string =>
    part
      .replace(UUID, '#')
      .replace(WORD, (word) => (VARIES.test(word) ? '#' : word))
      .replace(/(?<!\w)-#/g, '#')
      .replace(/#(?:[ ,.:/+-]{0,3}#)+(?: [AP]M\b)?/g, '#');
  const parts = text.replace(/\s+/g, ' ').trim().split(AROUND_PLACES);
  return parts.map((part, index) => (index % 2 === 0 ? mask(part) : part)).join('');
}

function format({ text, place }: Summary): string {
  const said = masked(text);
  const where = place === undefined ? '' : ` at ${place.slice(-MAX_PLACE)}`;
  if (said.length + where.length <= MAX_SAID) return said + where;
  // Two long messages may differ only in the part that is cut off.
  const end = `… ${createHash('sha256').update(said).digest('hex').slice(0, 6)}${where}`;
  return said.slice(0, MAX_SAID - end.length) + end;
}
