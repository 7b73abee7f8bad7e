/** How runtimes report a failure that ends a process or a thread, after any prefix. */
const USUAL_PATTERNS: Readonly<Record<string, string>> = {
  panic:
    '^panic: |(?<![\\w-]|[a-z] )panic: |^fatal error: |thread \'.{0,200} panicked at |"level":"panic"',
  assertion: 'Assertion .{0,1000} failed',
  crash:
    'Segmentation fault|\\bSIG(SEGV|ABRT|BUS|ILL): |==ERROR: \\w+Sanitizer|Exception in thread ',
  race: 'WARNING: DATA RACE|WARNING: ThreadSanitizer: ',
};
const MAX_SAID = 160;

export type LogPatterns = ReadonlyMap<string, RegExp>;

/** The usual patterns, with the profile's own added. One of the same name replaces or removes it. */
export function logPatternsOf(own: Readonly<Record<string, string | false>> = {}): LogPatterns {
  const all = Object.entries({ ...USUAL_PATTERNS, ...own });
  return new Map(all.flatMap(([name, text]) => (text === false ? [] : [[name, new RegExp(text)]])));
}

// eslint-disable-next-line no-control-regex
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*\x07?|[ -/]*[0-~])/g;

/** The text of a line that a person sees on a terminal. */
export function visibleText(line: string): string {
  return line.includes('\x1b') ? line.replace(ESCAPES, '') : line;
}

/**
 * A short text that is equal for two occurrences of one bug. `lines` begin with the one that
 * matched `pattern`. Without a pattern, they are the last lines before an exit.
 */
export function whatWasSaid(lines: readonly string[], pattern?: RegExp): string {
  const texts = lines.map(visibleText).filter((line) => line.trim() !== '');
  const line = (pattern ? texts[0] : texts.at(-1)) ?? '';
  const said = line.slice(pattern?.exec(line)?.index ?? 0).slice(0, 2000);
  return said.replace(/\w+/g, (word) => (/\d/.test(word) ? '#' : word)).slice(0, MAX_SAID);
}
