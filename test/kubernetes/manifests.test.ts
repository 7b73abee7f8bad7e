import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { packageFile } from '../../src/util/locations.js';
import { fillTemplate, formatManifests } from '../../src/kubernetes/manifests.js';
import { scratchFolder } from '../support/scratch.js';

function template(text) {
  const file = join(scratchFolder(), 'template.yaml');
  writeFileSync(file, text);
  return relative(packageFile('templates'), file);
}

test('values are filled in once, and keep their types', async () => {
  const path = template(
    "a: '{{count}}'\nb: 'x-{{text}}'\nc: ['{{none}}', '{{list}}', '{{...list}}']\nd: '{{none}}'\n---\n'{{text}}': 1\n",
  );
  const text = '{{count}}\nz: $&';
  expect(await fillTemplate(path, { count: 3, text, none: undefined, list: [text] })).toStrictEqual(
    [{ a: 3, b: `x-${text}`, c: [[text], text] }, { [text]: 1 }],
  );
  await expect(fillTemplate(path, { count: 3 })).rejects.toThrow('needs a value for text');
});

const PIECES = [
  'no',
  'y',
  'On',
  'null',
  '~',
  '0o17',
  '017',
  '1e3',
  '1:20',
  '2026-01-01',
  '<<',
  '=',
  '.inf',
  '\n',
  '\n',
  '\r',
  '\t',
  ' ',
  '---',
  '...',
  '#',
  ': ',
  '- ',
  '"',
  "'",
  '\\',
  '&a',
  '*a',
  '--a',
  '\0',
  '\x1b',
  '\x7f',
  '\x85',
  '\xa0',
  '\u2028',
  '\ufeff',
  '\uffff',
  'é',
  '😀',
];
const texts = fc.sample(fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 8 }), {
  numRuns: 300,
  seed: 1,
});
const manifests = [...PIECES, ...texts, ...texts.map((text) => `a${text}b\n`)].map((text) => ({
  text,
  list: [text],
  map: { [text]: text },
}));

test('any text is printed as that text', () => {
  const documents = parseAllDocuments(formatManifests(manifests));
  expect(documents.map((document) => document.toJS())).toEqual(manifests);
});

test('a reader of YAML 1.1 agrees', ({ skip }) => {
  const python = ['python3', '/usr/bin/python3'].find(
    (it) => spawnSync(it, ['-c', 'import yaml']).status === 0,
  );
  skip(python === undefined, 'PyYAML is not installed');
  const script =
    'import json,sys,yaml; print(json.dumps(list(yaml.safe_load_all(sys.stdin.buffer))))';
  const { stdout, stderr } = spawnSync(python, ['-c', script], {
    input: formatManifests(manifests),
  });
  expect(String(stderr)).toBe('');
  expect(JSON.parse(stdout)).toEqual(manifests);
});
