/** Control characters but the tab and the newline, and what reorders or breaks a line unseen. */
const UNPRINTABLE = /[^\P{Cc}\t\n]|[\p{Bidi_Control}\u2028\u2029]/gu;

/** Text that cannot steer a terminal. Escapes are spelled as in JSON, so JSON keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The same for a value that must not pass for a second line. */
export function printableLine(text: string): string {
  return printable(text).replaceAll('\n', '\\n');
}
