/* Separates what a process said from what a logger or a supervisor put around it. */

export const DAY_OR_MONTH =
  '(?:(?:Mon|Tues?|Wed(?:nes)?|Thu(?:rs)?|Fri|Sat(?:ur)?|Sun)(?:day)?|Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?|Sep(?:tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)';
const ROUTINE_LEVEL = 'TRACE|DEBUG|DBG|INFO?|NOTICE|LOG|WARN(?:ING)?|WRN';
const LEVEL = `${ROUTINE_LEVEL}|ERR(?:OR)?|SEVERE|CRIT(?:ICAL)?|FATAL`;

/** One part of a prefix: a time or a number, a level, a tag in brackets, or a supervisor's tag. */
const PREFIX_PART = [
  String.raw`[A-Z]?\d[\w:.,/+-]*`,
  `(?:${DAY_OR_MONTH}|[AP]M|UTC|GMT),?`,
  `(?:${LEVEL}):?`,
  LEVEL.toLowerCase(),
  String.raw`\[[^\]]{0,80}\]:?`,
  String.raw`(?:[\w.-]+ )?[\w.-]+\[\d+\]:`,
  String.raw`[\w.-]+ +\|`,
  'std(?:out|err) [FP]',
  '[#*|-]',
].join('|');
const PREFIX = new RegExp(String.raw`^(?:(?:${PREFIX_PART})(?:\s+|$)){0,12}`);
const IS_ROUTINE = new RegExp(String.raw`\b(?:${ROUTINE_LEVEL})\b`, 'i');

export function withoutPrefix(line: string): string {
  return line.trim().replace(PREFIX, '');
}

/** Whether the line has a level below that of an error. */
export function isRoutine(line: string): boolean {
  const level = /\blevel"?[:=] ?"?(\w+)/.exec(line)?.[1];
  return IS_ROUTINE.test(level ?? PREFIX.exec(line.trim())?.[0] ?? '');
}

/** Removes from each line the prefix that `first` begins with, whatever its numbers are. */
export function withoutSharedPrefix(first: string, lines: readonly string[]): string[] {
  const own = first.split(/(?<=\s)/, 24).map(shapeOf);
  return lines.map((line) => {
    const words = line.split(/(?<=\s)/, own.length);
    const differs = words.findIndex((word, index) => shapeOf(word) !== own[index]);
    return line.slice(words.slice(0, differs === -1 ? undefined : differs).join('').length);
  });
}

const shapeOf = (word: string): string => word.replace(/\d+/g, '0');

/** A field of JSON or of logfmt whose value is a string. The line may have been cut inside it. */
const FIELD = /(?:"([\w.@-]{1,40})": ?|(?<!\S)(\w{1,40})=)"((?:[^"\\]|\\.)*)/g;
const ESCAPED: Readonly<Record<string, string>> = { n: '\n', t: '\t', r: '' };
const MESSAGE_FIELDS = ['msg', 'message', 'MESSAGE', '@message', 'log', 'event'];

export interface LogRecord {
  /** Where its first field begins in the line. */
  index: number;
  fields: Map<string, string>;
  message: string | undefined;
}

/** Undefined unless the line is JSON or logfmt, after any prefix. */
export function recordOf(line: string): LogRecord | undefined {
  const matches = [...line.matchAll(FIELD)];
  const fields = new Map(
    matches.map(([, json, logfmt, value = '']) => [json ?? logfmt ?? '', unescaped(value)]),
  );
  const message = MESSAGE_FIELDS.map((name) => fields.get(name)).find((text) => text !== undefined);
  const [first] = matches;
  if (first === undefined || (message === undefined && !line.startsWith('{'))) return undefined;
  return { index: first.index, fields, message };
}

function unescaped(value: string): string {
  return value.replace(/\\(?:u([\da-fA-F]{4})|(.))/g, (_, code?: string, letter: string = '') =>
    code === undefined ? (ESCAPED[letter] ?? letter) : String.fromCharCode(parseInt(code, 16)),
  );
}
