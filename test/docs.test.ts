import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../src/util/locations.js';

const read = (...parts) => readFileSync(packageFile(...parts), 'utf8');

test('library.md shows the very file that the tests run', () => {
  const example = read('docs', 'examples', 'partition.test.ts');
  expect(read('docs', 'library.md')).toContain(`\n${example}\`\`\``);
});

test('every recipe that makes a run fails on findings', () => {
  const pages = ['docs', 'examples', '.github', 'templates/clients'].flatMap((folder) =>
    readdirSync(packageFile(folder), { recursive: true })
      .filter((name) => /\.(md|sh|yml|mjs|py)$/.test(name) && !name.includes('node_modules'))
      .map((name) => join(folder, name)),
  );
  const recipes = ['README.md', ...pages].flatMap(
    (page) => read(page).match(/(?<!`[\w-]*)testbed run [^\n]*(\n +--.*)*/g) ?? [],
  );
  expect(recipes.length).toBeGreaterThan(10);
  expect(recipes.filter((recipe) => !recipe.includes('--fail-on-findings'))).toEqual([]);
});

test('every link leads to a file and a heading', () => {
  const pages = [
    'README.md',
    ...readdirSync(packageFile('docs')).map((name) => `docs/${name}`),
  ].filter((name) => name.endsWith('.md'));
  const anchors = (page) =>
    read(page)
      .match(/(?<=^#+ ).*/gm)
      .map((text) =>
        text
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(
      ([link, file, anchor]) => {
        const target = file ? join(dirname(page), file) : page;
        return existsSync(packageFile(target)) && (!anchor || anchors(target).includes(anchor))
          ? []
          : `${page}: ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});
