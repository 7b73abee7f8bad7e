import type { z } from 'zod';
import { inputError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import type { YamlDocument } from './document.js';
import { describeMistake, mistake, shown, type KeyPath } from './place.js';
import { knownKeys, PROFILE_VERSION, profileSchema, type Profile } from './schema.js';

const MAX_REPORTED = 10;

/** Checks the keys and the types of their values, and reports the mistakes all at once. */
export function validateProfile(document: YamlDocument): Profile {
  refuseNewerVersion(document);
  const result = profileSchema.safeParse(document.data, { reportInput: true });
  const mistakes = [
    ...missingStart(document.data),
    ...(result.error?.issues.flatMap((issue) => wordIssue(issue, [])) ?? []),
  ];
  if (result.success && mistakes.length === 0) return result.data;
  // A misspelt key explains the missing one, so it comes first.
  const lines = mistakes
    .slice(0, MAX_REPORTED)
    .map((found) => ({ ...found, place: document.placeOf(found.keys) }))
    .sort((a, b) => Number(a.missing) - Number(b.missing) || a.place.line - b.place.line)
    .map(({ place, problem }) => describeMistake(place, problem));
  if (mistakes.length > lines.length) lines.push(`There are ${mistakes.length} mistakes in all.`);
  const hint = 'Correct the profile. docs/profiles.md describes every key.';
  throw inputError(lines.join('\n'), hint);
}

function refuseNewerVersion(document: YamlDocument): void {
  const { version } = Object(document.data) as { version?: unknown };
  if (!Number.isInteger(version) || Number(version) <= PROFILE_VERSION) return;
  throw mistake(
    document.placeOf(['version']),
    `this profile has format version ${shown(version)}, and this tool reads version ${PROFILE_VERSION}.`,
    'Upgrade allocdb-qemu-testbed.',
  );
}

interface Mistake {
  keys: KeyPath;
  problem: string;
  missing: boolean;
}

function missingStart(data: unknown): Mistake[] {
  const isMapping = typeof data === 'object' && data !== null && !Array.isArray(data);
  if (!isMapping || 'start' in data || 'processes' in data) return [];
  const problem = 'this key is missing: expected a shell command.';
  return [{ keys: ['start'], problem, missing: true }];
}

function wordIssue(issue: z.core.$ZodIssue, parent: KeyPath): Mistake[] {
  const keys = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const known = knownKeys(keys);
    return issue.keys.map((key) => ({
      keys: [...keys, key],
      problem: `unknown key. ${didYouMean(key, known).trim() || `Expected one of ${known.join(', ')}.`}`,
      missing: false,
    }));
  }
  if (issue.code === 'invalid_union') {
    // Where the value has the outer shape of one alternative, that one's complaint is the useful one.
    const meant = issue.errors.find((inner) =>
      inner.every(({ code, path }) => code !== 'invalid_type' || path.length > 0),
    );
    if (meant !== undefined) return meant.flatMap((inner) => wordIssue(inner, keys));
  }
  const missing = issue.input === undefined;
  const problem = missing
    ? `this key is missing: expected ${issue.message}.`
    : `expected ${issue.message}, but found ${shown(issue.input)}.${quotingAdvice(issue)}`;
  return [{ keys, problem, missing }];
}

/** YAML reads the commands `true` and `[ -e x ]` as a boolean and a list. */
function quotingAdvice(issue: z.core.$ZodIssue): string {
  if (issue.code !== 'invalid_type' || issue.input === null) return '';
  if (issue.expected === 'string') return ' If it is meant as text, quote it.';
  const quotedNumber = issue.expected === 'number' && /^\d+$/.test(shown(issue.input).slice(1, -1));
  return quotedNumber ? ' Leave the quotes out.' : '';
}
