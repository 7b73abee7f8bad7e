import { stripVTControlCharacters } from 'node:util';

/** Control characters, and those that XML cannot hold or that reorder or break a line unseen. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029\ufffe\uffff]/gu;
const MAX_SHORT_TEXT = 120;

/** One UTF-16 code unit as JSON spells it: `\u001b`. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** The same as a shell spells it, which is shorter for one byte: `\x1b`. */
export function shortestEscape(unit: string): string {
  return unicodeEscape(unit).replace('u00', 'x');
}

/** Escapes all that a terminal would act on, except the characters of `keep`. JSON stays valid. */
export function escapeControls(text: string, { keep = '', escape = unicodeEscape } = {}): string {
  return text.replace(UNPRINTABLE, (each) => (keep.includes(each) ? each : escape(each)));
}

/** Text that is safe to print. It keeps its lines and tabs. */
export function printable(text: string): string {
  return escapeControls(text, { keep: '\t\n' });
}

/** The same for a value that must stay on one line. */
export function printableLine(text: string): string {
  return printable(text).replaceAll('\n', '\\n');
}

/** Text from a service or a user, shortened and escaped so that a message can quote it. */
export function shortText(text: string): string {
  return escapeControls(text.length > MAX_SHORT_TEXT ? `${text.slice(0, MAX_SHORT_TEXT)}…` : text);
}

/** A guest's console output without its colours and control characters. It keeps its lines and tabs. */
export function withoutControls(text: string): string {
  return stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]/gu, '');
}
