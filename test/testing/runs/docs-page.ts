import { readFileSync } from 'node:fs';
import { packageFile } from '../../../src/util/locations.js';

const read = (name) => readFileSync(packageFile('docs', name), 'utf8');

/** The page that lists the built-in workloads. */
export const page = read('workloads.md');

/** The first block of code in a language, on the page about writing a workload. */
export const example = (language) =>
  read('custom-workloads.md').split(`\`\`\`${language}\n`)[1].split('```')[0];
