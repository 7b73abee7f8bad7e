import { resolve } from 'node:path';
import { inputError, TestbedError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import { didYouMean } from '../../util/suggest.js';
import { lineAt, readText } from '../../util/text.js';
import { BUILT_IN_PROFILES, isBuiltIn } from './built-in.js';
import { parseYaml, type YamlDocument } from './document.js';
import { mistake, shown, type KeyPath, type Place } from './place.js';
import type { Profile } from './schema.js';
import type { Template } from './template.js';
import { validateProfile } from './validate.js';

/** The size limit of a profile, and of each of its templates. */
export const MAX_BYTES = 2 ** 18;

/** A profile whose keys and types are right, with the means to point into its file. */
export interface Source extends YamlDocument {
  file: string;
  profile: Profile;
}

export async function readSource(nameOrPath: string): Promise<Source> {
  const file = await findProfile(nameOrPath);
  const document = parseYaml(await readText(file, { what: 'profile', maxBytes: MAX_BYTES }), file);
  return { ...document, file, profile: validateProfile(document) };
}

/** The value `text` of a key, as a template. */
export function inlineTemplate(source: Source, keys: KeyPath, text: string): Template {
  return {
    text,
    // YAML drops indentation and folds lines, so offsets differ, but tags keep their order.
    placeOf(start, end) {
      const tag = text.slice(start, end);
      const earlier = text.slice(0, start).split(tag).length;
      const spelling = source.spellingOf(keys);
      const pieces = spelling.text.split(tag);
      const place = source.placeOf(keys);
      if (pieces.length <= earlier) return place;
      const offset = pieces.slice(0, earlier).join(tag).length;
      return { ...place, line: spelling.line + lineAt(spelling.text, offset) - 1 };
    },
  };
}

/** Adds a place to the error of a helper that knows nothing of profiles. */
export function rethrowAt(place: Place, error: unknown): never {
  throw error instanceof TestbedError ? mistake(place, error.message, error.hint) : error;
}

async function findProfile(profile: string): Promise<string> {
  if (isBuiltIn(profile)) return packageFile('templates', 'profiles', `${profile}.yaml`);
  if (/[./]/.test(profile) || (profile !== '' && (await exists(profile)))) return resolve(profile);
  throw inputError(
    `There is no built-in profile ${shown(profile)}, and no file of that name.`,
    `${didYouMean(profile, BUILT_IN_PROFILES)}Name one of ${BUILT_IN_PROFILES.join(', ')}, or a YAML file. \`allocdb-qemu-testbed init\` writes one to start from.`,
  );
}
