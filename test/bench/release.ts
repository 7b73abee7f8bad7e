import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { buildRelease, SECOND_RELEASE } from '../support/releases.js';

/** The path of that release's command line: `BENCH_RELEASE`, or else one that is built in `folder`. */
export function secondRelease(folder) {
  if (process.env.BENCH_RELEASE) return process.env.BENCH_RELEASE;
  const source = join(folder, 'source');
  mkdirSync(source);
  const giveUp = (reason) => {
    throw new Error(reason);
  };
  return buildRelease(SECOND_RELEASE, giveUp, source);
}
