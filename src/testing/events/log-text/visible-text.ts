/* eslint-disable no-control-regex -- Control characters are the subject. */

// Node's `stripVTControlCharacters` takes quadratic time on some lines, and leaves parts of
// colours with colons, of window titles and of hyperlinks.
const INVISIBLE = new RegExp(
  [
    // Colours and cursor movements.
    /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]?/,
    // Hyperlinks, titles and other strings. One without an end must not hide the rest of the line.
    /\x1b[\]PX^_][^\x07\x1b\x9c]*(?:[\x07\x9c]|\x1b\\)/,
    /\x1b[ -/]*[0-~]?/,
    /[\0-\x08\x0b\x0c\x0e-\x1f\x7f]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);
const CONTROL = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f\x9b]/;

/** The text of a line that a person sees on a terminal. */
export function visibleText(line: string): string {
  return CONTROL.test(line) ? line.replace(INVISIBLE, '') : line;
}
