const CODES = { red: 31, green: 32, yellow: 33, cyan: 36, bold: 1, dim: 2 } as const;

export type Colour = keyof typeof CODES;

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}

/** Colours text that is bound for a terminal, unless NO_COLOR is set. */
export function paint(stream: NodeJS.WriteStream, colour: Colour, text: string): string {
  return isTerminal(stream) && !process.env.NO_COLOR
    ? `\x1b[${CODES[colour]}m${text}\x1b[0m`
    : text;
}
