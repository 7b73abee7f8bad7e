import { inputError, TestbedError } from '../../util/errors.js';

/** The keys and indices that lead from the top of a YAML document to a value. */
export type KeyPath = readonly PropertyKey[];

/** Where in the user's files something is. */
export interface Place {
  file: string;
  line: number;
  keys: KeyPath;
}

/** Such as `redis.yaml:12: files[0].to: PROBLEM`, which editors and terminals turn into a link. */
export function describeMistake({ file, line, keys }: Place, problem: string): string {
  const steps = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`));
  const key = shortened(steps.join('').replace(/^\./, ''));
  return [`${file}:${line}`, key, problem].filter((part) => part !== '').join(': ');
}

export function mistake(place: Place, problem: string, hint: string): TestbedError {
  return inputError(describeMistake(place, problem), hint);
}

/** A value of the user's as a message shows it: on one line, and short. */
export function shown(value: unknown): string {
  if (value === null) return 'nothing';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'string') return JSON.stringify(shortened(value));
  return typeof value === 'number' || typeof value === 'boolean' ? String(value) : 'a mapping';
}

function shortened(text: string): string {
  return text.length > 80 ? `${text.slice(0, 77)}...` : text;
}
