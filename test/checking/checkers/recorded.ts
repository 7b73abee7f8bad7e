import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../../src/util/locations.js';

const folder = process.env.JEPSEN_HISTORIES ?? packageFile('..', 'shared', 'histories');
const list = join(folder, 'verdicts.tsv');

export const WHY_SKIPPED = `there is no ${list}; set JEPSEN_HISTORIES to the folder that has it`;

/** Histories that Jepsen recorded, with their known verdicts. They are not part of the project. */
export function recordedHistories() {
  if (!existsSync(list)) return [];
  const [, ...rows] = readFileSync(list, 'utf8').trim().split(/\r?\n/);
  return rows.map((row) => {
    const [name, verdict] = row.split('\t');
    return { name, path: join(folder, name), verdict };
  });
}
