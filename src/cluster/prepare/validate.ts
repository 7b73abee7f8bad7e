// Checks of the values of flags. Each returns the value, or throws an error that names the flag.
import { resolve } from 'node:path';
import { inputError } from '../../util/errors.js';
import { parseMebibytes } from '../../util/quantities.js';

/** The layout file and the output are lines, so a value with a line break would corrupt them. */
export function oneLine(flag: string, value: string): string {
  if (value !== '' && !/\p{Cc}/u.test(value)) return value;
  const problem = value === '' ? 'is empty' : 'has a line break or another control character in it';
  throw inputError(`${flag} ${problem}.`, 'Give another value.');
}

export function pathOf(flag: string, value: string): string {
  return resolve(oneLine(flag, value));
}

export function matching(flag: string, value: string, pattern: RegExp, hint: string): string {
  if (typeof value === 'string' && pattern.test(value)) return value;
  throw inputError(`${flag} cannot be ${JSON.stringify(value)}.`, hint);
}

export function oneOf<const T extends string>(flag: string, choices: readonly T[], value: T): T {
  if (choices.includes(value)) return value;
  throw inputError(`${flag} cannot be "${value}".`, `Give ${choices.join(' or ')}.`);
}

export function inRange(flag: string, value: number, min: number, max: number, unit = ''): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const hint = `Give a whole number from ${min}${unit} to ${max}${unit}.`;
  throw inputError(`${flag} cannot be ${value}${unit}.`, hint);
}

export function mebibytes(flag: string, value: string | number, min: number): number {
  return inRange(flag, parseMebibytes(value, `size for ${flag}`), min, 2 ** 20, 'M');
}
