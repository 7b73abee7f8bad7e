import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { manifestFile } from '../../../src/cluster/prepare/manifest.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { load, MINIMAL } from '../../machines/profiles/support.js';

/** Gives the bed what `prepare` would have recorded of a profile with these further keys. */
export async function withProfile(bed, keys) {
  const file = manifestFile(new Workspace(bed.workspace));
  mkdirSync(dirname(file.path), { recursive: true });
  await file.write({ service: await load(MINIMAL + keys) });
}

/** The options of a short run with these faults, one after the other. */
export function scheduleOf(bed, ...faults) {
  const steps = faults.map((fault, index) => ({
    at: `${300 * (index + 1)}ms`,
    for: '200ms',
    fault,
  }));
  for (const step of steps) if (step.fault.path) delete step.for;
  const path = join(bed.workspace, 'schedule.json');
  writeFileSync(path, JSON.stringify({ version: 1, seed: 1, duration: '2s', steps }));
  return { schedule: path, duration: undefined };
}

/** The line with which a guest reports an exit. */
export const exited = (status, who = 'the service') =>
  `--- testbed: ${who} exited with status ${status} ---\n`;
