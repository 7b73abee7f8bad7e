import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { packageFile } from '../../../src/util/locations.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { MINIMAL, writeProfile } from './support.js';

const settings = { seed: 20_517, numRuns: 300 };

/** Loads, or is refused with a line of the file: any other error fails the test. */
async function loadOrRefuse(profile, text) {
  writeFileSync(profile, text);
  try {
    return await loadService({ profile, replicas: 1 });
  } catch (error) {
    if (!(error instanceof TestbedError)) throw error;
    const line = Number(/p\.yaml:(\d+): /.exec(error.message)?.[1]);
    expect(line, error.message).toBeGreaterThanOrEqual(1);
    expect(line).toBeLessThanOrEqual(text.split('\n').length);
    return undefined;
  }
}

it('answers any damage to a profile with a service or a place', async () => {
  const starter = readFileSync(packageFile('templates', 'profiles', 'starter.yaml'), 'utf8');
  const sound = starter.replace(/^ *#.*\n/gm, '');
  const piece = fc.constantFrom(
    ...'\n\t :-[]{}#&*!|>\'"?%',
    '{{',
    '}}',
    '{{#',
    '{{=',
    '!!set ',
    '',
  );
  const edits = fc.array(fc.tuple(fc.nat(sound.length), fc.nat(6), piece), { maxLength: 4 });
  const profile = writeProfile('');
  const damage = (text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut);
  await fc.assert(
    fc.asyncProperty(edits, async (list) => {
      await loadOrRefuse(profile, list.reduce(damage, sound));
    }),
    settings,
  );
});

it('answers any value of any key with a service or a place', async () => {
  const keys = ['packages', 'memory', 'folders', 'files', 'role', 'logFile', '__proto__'];
  const profile = writeProfile('');
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...keys), fc.json({ maxDepth: 3 }), async (key, value) => {
      await loadOrRefuse(profile, `${MINIMAL}${key}: ${value}`);
    }),
    settings,
  );
});

it('lets only plain, normal paths through', async () => {
  const part = fc.constantFrom('/', '/a', '/b.c', '/.', '/..', ' ', '$', '\n', ';', 'é', '{{id}}');
  const profile = writeProfile('');
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(part, { maxLength: 4 }), async (parts) => {
      const path = JSON.stringify(parts.join(''));
      const service = await loadOrRefuse(profile, `${MINIMAL}dataFolder: ${path}`);
      if (service === undefined) return;
      accepted++;
      expect(service.replicas[0].dataFolder).toMatch(/^(\/(?!\.\.?(\/|$))[\w.]+)+$/);
    }),
    settings,
  );
  expect(accepted).toBeGreaterThan(10);
});
