import type { Json } from './types.js';

/** Text that is the same exactly for equal values, whatever the order of their fields. */
export function canonical(value: Json | undefined): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  const names = Object.keys(value).filter((name) => value[name] !== undefined);
  const fields = names.sort().map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`);
  return `{${fields.join()}}`;
}

/** The first problem that `problemOf` finds, in a value or in any part of it. */
export function problemIn(
  value: unknown,
  problemOf: (part: unknown) => string | undefined,
): string | undefined {
  let problem = problemOf(value);
  if (typeof value !== 'object' || value === null) return problem;
  const parts: unknown[] = Array.isArray(value) ? value : Object.values(value);
  for (let index = 0; problem === undefined && index < parts.length; index++) {
    problem = problemIn(parts[index], problemOf);
  }
  return problem;
}

/** Names a value that JSON would silently turn into `null` or `{}`, such as NaN or a Set. */
export function lostInJson(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : String(value);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return undefined;
  const tag = Object.prototype.toString.call(value);
  if (tag === '[object Object]' || Object.keys(value).length > 0) return undefined;
  return `a ${tag.slice('[object '.length, -1)}`;
}

/** A string as it is, and anything else as JSON. */
export function toText(value: Json): string {
  return typeof value === 'string'
    ? value
    : typeof value === 'number'
      ? `${value}`
      : canonical(value);
}

export function isPair(value: Json | undefined): value is [Json, Json] {
  return Array.isArray(value) && value.length === 2;
}

export function isMap(value: unknown): value is Record<string, Json> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A list of steps such as `[:append 1 2]`. */
export function isTransaction(value: Json | undefined): boolean {
  return (
    Array.isArray(value) &&
    value.every((step) => Array.isArray(step) && step.length === 3 && typeof step[0] === 'string')
  );
}
