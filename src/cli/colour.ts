import { printable, printableLine } from '../util/printable.js';

const CODES = { red: 31, green: 32, yellow: 33, cyan: 36, bold: 1, dim: 2 } as const;
// eslint-disable-next-line no-control-regex
const COLOURED = /(\x1b\[\d+m[^\x1b]*\x1b\[0m)/;

export type Colour = keyof typeof CODES;

/** What `paint` has returned, which is how our colours are told from those in somebody's input. */
const painted = new Set<string>();

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}

/** Colours text that is bound for a terminal, unless NO_COLOR is set. */
export function paint(stream: NodeJS.WriteStream, colour: Colour, text: string): string {
  if (!isTerminal(stream) || process.env.NO_COLOR) return text;
  const result = `\x1b[${CODES[colour]}m${printableLine(text)}\x1b[0m`;
  painted.add(result);
  return result;
}

/** Shows every control character as text, except in what `paint` has coloured. */
export function displayable(text: string): string {
  return text
    .split(COLOURED)
    .map((part) => (painted.has(part) ? part : printable(part)))
    .join('');
}
