import { expect, test } from 'vitest';
import { EXIT_CODES } from '../src/cli/failure.js';
import { buildProgram } from '../src/cli/program.js';
import { VERDICTS } from '../src/cli/verdict.js';
import * as library from '../src/index.js';
import { packageFile } from '../src/util/locations.js';
import { readText } from './support/files.js';
import { commandSurface, librarySurface, parseSurface } from './support/surface.js';

const RELEASED = parseSurface(readText(packageFile('test', 'fixtures', 'released-surface.txt')));

function released(kind) {
  const entries = Object.entries(RELEASED).filter(([subject]) => subject.startsWith(kind));
  expect(entries).not.toEqual([]);
  return entries;
}

/** What the release had of this kind and `surface` lacks. Additions are allowed. */
function missing(kind, surface) {
  return released(kind).flatMap(([subject, parts]) => {
    if (!(subject in surface)) return [subject];
    const lost = parts.filter((part) => !surface[subject].includes(part));
    return lost.map((part) => `${subject}: ${part}`);
  });
}

test('the library exports every released value', () => {
  const names = released('value').map(([subject]) => subject.split(' ')[1]);
  expect(names.filter((name) => library[name] === undefined)).toEqual([]);
});

test('the declarations have every released value and type, with its public members', () => {
  const surface = librarySurface(packageFile('dist', 'index.d.ts'));
  expect([...missing('value', surface), ...missing('type', surface)]).toEqual([]);
});

test('the command line has every released command, argument, flag and choice', () => {
  expect(missing('command', commandSurface(buildProgram()))).toEqual([]);
});

test('every error and verdict has its released exit code', () => {
  const surface = {
    'exit errors': Object.entries(EXIT_CODES).map(([name, code]) => `${name}=${code}`),
    'exit verdicts': Object.entries(VERDICTS).map(([name, { exitCode }]) => `${name}=${exitCode}`),
  };
  expect(missing('exit', surface)).toEqual([]);
});
