import type { Json } from './types.js';

const CHARACTERS: Partial<Record<string, string>> = {
  newline: '\n',
  return: '\r',
  space: ' ',
  tab: '\t',
  formfeed: '\f',
  backspace: '\b',
};
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', f: '\f', b: '\b' };

/** A number, or else the symbol itself. What a double cannot hold exactly stays text. */
export function atomOf(token: string): Json {
  if (token === 'nil') return null;
  if (token === 'true' || token === 'false') return token === 'true';
  if (/^[+-]?\d+N?$/.test(token)) {
    const digits = token.replace('N', '');
    const integer = Number(digits);
    // Adding 0 turns -0 into 0.
    return Number.isSafeInteger(integer) ? integer + 0 : digits.replace(/^(?:\+|(-))?0*/, '$1');
  }
  return /^[+-]?\d+(\.\d*)?(e[+-]?\d+)?M?$/i.test(token) ? parseFloat(token) : token;
}

/** What follows `##`. */
export function symbolicNumberOf(name: string): number {
  return name === 'Inf' ? Infinity : name === '-Inf' ? -Infinity : NaN;
}

/** What follows a backslash outside a string. */
export function characterOf(name: string): string {
  if (/^u[\da-f]{4}$/i.test(name)) return String.fromCharCode(parseInt(name.slice(1), 16));
  return (Object.hasOwn(CHARACTERS, name) ? CHARACTERS[name] : undefined) ?? name;
}

/** The text between a string's quotes, without its escapes. */
export function unescaped(text: string): string {
  return text.replace(/\\(u[\da-fA-F]{4}|[^])/g, (_, name: string) =>
    name.length > 1 ? characterOf(name) : (ESCAPES[name] ?? name),
  );
}
