import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packageFile } from '../src/util/locations.js';

const read = (...parts) => readFileSync(packageFile(...parts), 'utf8');

test('library.md shows the very file that the tests run', () => {
  const example = read('docs', 'examples', 'partition.test.ts');
  expect(read('docs', 'library.md')).toContain(`\n${example}\`\`\``);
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
