import {
  erlangPlace,
  framePlace,
  goPlace,
  placeIn,
  pythonException,
  pythonPlace,
  zigPlace,
} from './places.js';

/** A report in a log, without the prefixes of its lines. */
export interface ReportText {
  /** Its first line, before and from the match. */
  before: string;
  text: string;
  /** The lines above and below it that are not blank. */
  earlier: readonly string[];
  after: readonly string[];
}

/** What tells one bug from another. The numbers in `text` do not, and those in `place` do. */
export interface Summary {
  text: string;
  place?: string;
}

/** The file, the source, and the marks under it. */
const PYTHON_FRAME_LINES = 3;

/** Any code can be the one that meets the limit, so the place tells nothing. */
const EXHAUSTED =
  /out of memory|OutOfMemory|stack overflow|StackOverflow|Recursion|call stack size/;

export const withPlace =
  (find: (lines: readonly string[]) => string | undefined) =>
  ({ text, after }: ReportText): Summary => ({
    text,
    place: EXHAUSTED.test(text) ? undefined : find(after),
  });

export function goPanic(report: ReportText): Summary {
  const text = report.text.replace(/ \[recovered.{0,20}\]$/, '');
  return withPlace((lines) => goPlace(lines) ?? zigPlace(lines))({ ...report, text });
}

/** Since Rust 1.73 the place comes first, and the message is on the next line. */
export function rustPanic({ text, after }: ReportText): Summary {
  const said = text.slice(text.indexOf('panicked at ') + 'panicked at '.length);
  if (said.startsWith("'")) {
    const end = /', (\S+:\d+):\d+$/;
    const place = [said, ...after].map((line) => end.exec(line)?.[1]).find(Boolean);
    return { text: `panicked: ${said.slice(1).replace(end, '')}`, place: rustPlace(place) };
  }
  const [, place, message] = /^(\S+?:\d+)(?::\d+)?:?\s*(.*)/.exec(said) ?? [];
  if (place === undefined) return { text: `panicked at ${said}` };
  return { text: `panicked: ${message || (after[0] ?? '')}`, place: rustPlace(place) };
}

/** Many files are called `mod.rs` or `lib.rs`, so the folders count. */
const rustPlace = (path: string | undefined): string | undefined =>
  path?.split('/').slice(-3).join('/');

export function cAssertion({ before, text }: ReportText): Summary {
  const [musl, file, line] = / \(([^\s:]+): [^:]+: (\d+)\)$/.exec(text) ?? [];
  if (musl === undefined) return { text, place: placeIn(before) };
  return { text: text.slice(0, -musl.length), place: placeIn(`${file}:${line}`) };
}

/** Python prints the stack above the exception, and Java and Node print it below. */
export function exception(report: ReportText): Summary {
  const above = report.earlier.slice(-PYTHON_FRAME_LINES).map(pythonPlace).findLast(Boolean);
  return withPlace((after) => above ?? framePlace(after))(report);
}

export function redisCrash({ text, after }: ReportText): Summary {
  const frame = after.find((_, index) => after[index - 1]?.endsWith('EIP:'));
  return { text, place: /\((\w+)\+0x/.exec(frame ?? '')?.[1] };
}

export function threadException(report: ReportText): Summary {
  const java = /^Exception in thread ".*?" (.+)/.exec(report.text)?.[1];
  if (java !== undefined) return withPlace(framePlace)({ ...report, text: java });
  return pythonException(report.after) ?? withPlace(framePlace)(report);
}

export function jvmCrash({ after }: ReportText): Summary {
  const cause = /\bSIG\w+|Internal Error \S+/.exec(after.slice(0, 3).join(' '))?.[0];
  const frame = after.find((_, index) => after[index - 1]?.includes('Problematic frame:'));
  return { text: ['JVM crash', cause, frame?.replace(/^[#\s]+/, '')].filter(Boolean).join(': ') };
}

/** One error is printed in several forms and with its values, and only the place is the same. */
export function erlangError({ text, after }: ReportText): Summary {
  const place = erlangPlace([text, ...after]);
  return place === undefined ? { text } : { text: 'Erlang error', place };
}
