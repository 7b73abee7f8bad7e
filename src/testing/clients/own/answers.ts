import type { Json } from '../../../checking/history/types.js';
import type { Compacted, HolderId, KeyChange, MicroOperation } from '../operations.js';

/** A type of answer. `read` returns undefined for a value that is not of it. */
export interface Shape<T> {
  expected: string;
  read: (value: Json | undefined, request: Json) => T | undefined;
}

type Given = Json | undefined;

function asInteger(value: Given): number | undefined {
  const number = typeof value === 'string' && /^-?\d+$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && Number.isSafeInteger(number) ? number : undefined;
}

function asText(value: Given): string | undefined {
  return typeof value === 'string' ? value : asInteger(value)?.toString();
}

/** Null is an empty list, as Go writes one. */
function asList<T>(
  value: Given,
  read: (item: Json, index: number) => T | undefined,
): T[] | undefined {
  if (value === null) return [];
  const items = Array.isArray(value) ? value.map(read) : undefined;
  return items?.every((item) => item !== undefined) ? items : undefined;
}

function asStep(value: Json, asked: MicroOperation | undefined): MicroOperation | undefined {
  if (asked === undefined || !Array.isArray(value)) return undefined;
  const [f, key, result] = value;
  if (f !== asked[0] || key !== asked[1]) return undefined;
  if (f === 'append') return asInteger(result) === asked[2] ? asked : undefined;
  const list = asList(result, asInteger);
  return list && ['r', key, list];
}

function asChange(value: Json): KeyChange | undefined {
  if (!Array.isArray(value)) return undefined;
  const revision = asInteger(value[0]);
  const text = asText(value[1]);
  return revision === undefined || text === undefined ? undefined : [revision, text];
}

/** Whoever answers a write with `false` means that it was not done, and the history must not say ok. */
export const acknowledgement: Shape<null> = {
  expected: 'no value: a call that did not succeed is `fail` or `unknown`',
  read: (value) => (value === false ? undefined : null),
};

export const textOrNull: Shape<string | null> = {
  expected: 'a string, or null for a key that has no value',
  read: (value) => (value === null ? null : asText(value)),
};

export const boolean: Shape<boolean> = {
  expected: 'true or false',
  read: (value) =>
    typeof value === 'boolean' || value === 0 || value === 1 ? Boolean(value) : undefined,
};

export const integer: Shape<number> = { expected: 'an integer below 2^53', read: asInteger };

/** Text that reads as a number is a fencing token or a mistake, and so is never taken for a name. */
function asHolder(value: Given): HolderId | undefined {
  const isName = typeof value === 'string' && !/^\s*(-?\d+(\.\d+)?)?\s*$/.test(value);
  return isName ? value : asInteger(value);
}

const HOLDER = 'a fencing token (an integer below 2^53), a name (a string that is no number)';

export const holderOrNull: Shape<HolderId | null> = {
  expected: `${HOLDER}, or null`,
  read: (value) => (value === null ? null : asHolder(value)),
};

export const acquired: Shape<HolderId | true | null> = {
  expected: `${HOLDER}, true, or null`,
  read: (value) => (value === null || value === false ? null : value === true || asHolder(value)),
};

export const integers: Shape<number[]> = {
  expected: 'a list of integers',
  read: (value) => asList(value, asInteger),
};

export const steps: Shape<MicroOperation[]> = {
  expected: 'the steps that it was given, with a list of integers in each read',
  read(value, request) {
    const asked = request as MicroOperation[];
    const done = asList(value, (step, index) => asStep(step, asked[index]));
    return done?.length === asked.length ? done : undefined;
  },
};

export const changes: Shape<KeyChange[] | Compacted> = {
  expected: 'a list of [revision, string]',
  read(value) {
    const compacted = asInteger((Object(value) as { compacted?: Json }).compacted);
    return compacted === undefined ? asList(value, asChange) : { compacted };
  },
};
