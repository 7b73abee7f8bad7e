import { inputError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import { mistake, shown } from './place.js';
import type { ParameterDeclaration } from './schema.js';
import type { ParameterValue } from './service.js';
import type { Source } from './source.js';
import { Words, type Variables } from './template.js';
import { isBuiltInVariable } from './variables.js';

export type { ParameterValue };

const MAX_LENGTH = 4096;

interface ParameterType {
  /** Completes the sentence "Give …". */
  expected: string;
  /** Undefined where the value is not of this type. */
  read(value: unknown): Variables[string] | undefined;
}

/** The value of every parameter that the profile declares: the one in `set`, or else its default. */
export function resolveParameters(
  source: Source,
  set: Readonly<Record<string, ParameterValue>> = {},
): Variables {
  for (const name of Object.keys(set)) expectParameter(source, name);
  const values: Variables = {};
  for (const [name, written] of Object.entries(source.profile.parameters)) {
    const full = typeof written === 'object' && !Array.isArray(written);
    const declaration: ParameterDeclaration = full ? written : { default: written };
    const keys = full ? ['parameters', name, 'default'] : ['parameters', name];
    checkDeclaration(source, name, declaration);
    const type = typeOf(declaration, source.spellingOf(keys).text);
    const usual = type.read(declaration.default);
    if (usual === undefined) {
      const problem = `expected ${type.expected}, but found ${shown(declaration.default)}.`;
      throw mistake(source.placeOf(keys), problem, 'Correct the default.');
    }
    for (const [index, each] of (declaration.vary ?? []).entries()) {
      if (type.read(each) !== undefined) continue;
      const problem = `expected ${type.expected}, but found ${shown(each)}.`;
      const place = source.placeOf(['parameters', name, 'vary', index]);
      throw mistake(place, problem, 'Give only values that --set would take.');
    }
    const value = Object.hasOwn(set, name) ? type.read(set[name]) : usual;
    if (value === undefined) {
      throw inputError(
        `The parameter ${name} cannot be ${shown(set[name])}.`,
        `Give ${type.expected}, or go back to the default with --unset ${name}.`,
      );
    }
    values[name] = value;
  }
  return values;
}

/** By parameter, the values that a hunt draws from. */
export function variedParameters({ profile }: Source): [string, ParameterValue[]][] {
  return Object.entries(profile.parameters).flatMap(([name, written]) =>
    typeof written === 'object' && 'vary' in written && written.vary ? [[name, written.vary]] : [],
  );
}

export function expectParameter({ profile }: Source, name: string): void {
  const names = Object.keys(profile.parameters);
  if (names.includes(name)) return;
  const known =
    names.length === 0
      ? 'It has none: declare one under `parameters`.'
      : `Its parameters are ${names.join(', ')}.`;
  throw inputError(
    `The ${profile.name} profile has no parameter ${shown(name)}.`,
    `${didYouMean(name, names)}${known} If the workspace remembers an old name, --unset forgets it.`,
  );
}

function checkDeclaration(source: Source, name: string, declaration: ParameterDeclaration): void {
  const refuse = (problem: string, hint: string, ...keys: string[]): Error =>
    mistake(source.placeOf(['parameters', name, ...keys]), problem, hint);
  if (!/^[A-Za-z]\w{0,63}$/.test(name)) {
    const problem = 'expected a name of up to 64 letters, digits and _, with a letter first.';
    throw refuse(problem, 'Rename it, as in electionTimeout.');
  }
  // Mustache looks a name up on the value of a section too, and would find these on any object.
  if (isBuiltInVariable(name) || name in Object.prototype || name === 'length') {
    throw refuse('this name is reserved.', 'Rename the parameter.');
  }
  for (const [key, type] of [
    ['min', 'number'],
    ['max', 'number'],
    ['choices', 'string'],
  ] as const) {
    if (declaration[key] === undefined || typeof declaration.default === type) continue;
    const what = type === 'number' ? 'a number' : 'text';
    throw refuse(`this needs a default that is ${what}.`, `Remove \`${key}\`.`, key);
  }
}

/** The default decides the type. YAML reads 1.0 as 1, so only its spelling marks a decimal. */
function typeOf(declaration: ParameterDeclaration, spelling: string): ParameterType {
  const { default: usual, choices } = declaration;
  if (typeof usual === 'number') {
    return numberType(declaration, Number.isInteger(usual) && !spelling.includes('.'));
  }
  if (typeof usual === 'boolean') return { expected: 'true or false', read: readBoolean };
  if (Array.isArray(usual)) {
    return { expected: 'words on one line, with any quotes closed', read: readWords };
  }
  if (choices === undefined) {
    return { expected: `one line of text, of at most ${MAX_LENGTH} characters`, read: readLine };
  }
  return {
    expected: `one of ${choices.join(', ')}`,
    read: (value) => choices.find((choice) => choice === readLine(value)),
  };
}

function numberType({ min, max }: ParameterDeclaration, whole: boolean): ParameterType {
  const from = min === undefined ? '' : ` from ${min}`;
  const to = max === undefined ? '' : ` ${min === undefined ? 'up ' : ''}to ${max}`;
  const form = whole ? /^-?\d+$/ : /^-?\d+(\.\d+)?$/;
  return {
    expected: `a ${whole ? 'whole ' : ''}number${from}${to}`,
    read(value) {
      const text = readLine(value)?.trim() ?? '';
      const number = Number(text);
      // The second test refuses what would come out with an exponent.
      const exact = form.test(text) && form.test(String(number)) && Math.abs(number) < 2 ** 53;
      return exact && number >= (min ?? number) && number <= (max ?? number) ? number : undefined;
    },
  };
}

function readBoolean(value: unknown): boolean | undefined {
  const text = readLine(value)?.trim().toLowerCase();
  return text === 'true' || text === 'false' ? text === 'true' : undefined;
}

/** A line break would let a value add lines of its own to a configuration file. */
function readLine(value: unknown): string | undefined {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (typeof value !== 'string' || value.length > MAX_LENGTH) return undefined;
  return /[\p{Cc}\p{Zl}\p{Zp}]/u.test(value) ? undefined : value;
}

/** Text is split at spaces. Quotes keep a word together, and nothing else is special. */
function readWords(value: unknown): Words | undefined {
  if (Array.isArray(value)) {
    const words = value.map(readLine).filter((word) => word !== undefined);
    return words.length === value.length ? Words.from(words) : undefined;
  }
  const text = readLine(value);
  const quoted = /'([^']*)'|"([^"]*)"/g;
  if (text === undefined || /['"]/.test(text.replace(quoted, ''))) return undefined;
  const words = text.match(/(?:[^\s'"]|'[^']*'|"[^"]*")+/g) ?? [];
  return Words.from(words.map((word) => word.replace(quoted, '$1$2')));
}
