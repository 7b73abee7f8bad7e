import { readFileSync } from 'node:fs';
import { packageFile } from '../../../src/util/locations.js';

export const page = readFileSync(packageFile('docs', 'schedules.md'), 'utf8');

/** The page's schedule files. */
export const examples = page
  .split('```yaml\n')
  .slice(1)
  .map((rest) => rest.split('```')[0]);
