import { readFileSync } from 'node:fs';
import { packageFile } from '../../../src/util/locations.js';

export const page = readFileSync(packageFile('docs', 'runs.md'), 'utf8');

/** The page's first block of code in a language. */
export const example = (language) => page.split(`\`\`\`${language}\n`)[1].split('```')[0];
