import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { scratchFolder } from '../../support/scratch.js';

/** Four lines, so what a test adds begins on line 5. */
export const MINIMAL = 'version: 1\nname: kv\nstart: exec kv\nhealth: kv ping\n';

export function writeProfile(content, beside = {}) {
  const folder = scratchFolder();
  for (const [name, text] of Object.entries({ 'p.yaml': content, ...beside })) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return join(folder, 'p.yaml');
}

export function load(content, { beside, ...request } = {}) {
  return loadService({ profile: writeProfile(content, beside), replicas: 3, ...request });
}

/** The message and hint with which a profile is refused, less the scratch folder's name. */
export async function refusal(content, options) {
  const error = await load(content, options).catch((error) => error);
  expect(error).toBeInstanceOf(TestbedError);
  expect(error.code).toBe('input');
  return `${error.message}\n${error.hint}`.replace(/\S*\/testbed-test-\w+\//g, '');
}
