import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commandLine, quote } from '../../src/util/shell.js';

const pieces = fc.constantFrom(...' \t\n\'"\\$`*?[]{}()<>|&;#~!=%,-aé', '$HOME', '$(echo x)');
const words = ['', ...fc.sample(fc.string({ unit: pieces }), { seed: 3, numRuns: 500 })];
const line = commandLine(['printf', '%s\\0', ...words]);
const split = (script) =>
  String(execFileSync('sh', ['-c', script]))
    .split('\0')
    .slice(0, -1);

test('a real shell gets the same words back', () => {
  expect(split(line)).toEqual(words);
});

test('so does a shell behind another, as over two SSH hops', () => {
  expect(split(commandLine(['sh', '-c', line]))).toEqual(words);
});

test('plain words stay readable, but nothing is left to become an assignment', () => {
  expect(['/a/b-c.d', 'a=b'].map(quote)).toEqual(['/a/b-c.d', "'a=b'"]);
});
