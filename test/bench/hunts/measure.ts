// Each of these makes one measurement on a testbed that is up, in a folder of its own.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { DEFAULT_KINDS } from '../../../src/hunts/draw/kinds.js';
import { failuresOf } from '../../../src/hunts/failures.js';
import { readRun } from '../../../src/hunts/saved-run.js';
import { hunt, runWorkload, shrink } from '../../../src/index.js';

const since = (began) => Math.round((performance.now() - began) / 100) / 10;
const onProgress = ({ type, message }) => type === 'note' && console.error(`  ${message}`);

/** With its default settings. A sound service is hunted for the whole budget. */
export async function measureHunt({ bed, load, isBug, folder, budgetMs, signal }) {
  const began = performance.now();
  const options = { budget: budgetMs, keepGoing: !isBug, shrink: false, output: folder };
  const { found, runs } = await hunt(bed, { ...load, ...options, signal, onProgress });
  const seconds = since(began);
  const failures = await Promise.all(
    found.map(async ({ folders }) => failuresOf(await readRun(folders[0]))),
  );
  const index = isBug ? failures.findIndex((each) => each.some(isBug)) : -1;
  return {
    ...{ seconds, runs, found: failures[index]?.find(isBug).name, run: found[index]?.folders[0] },
    others: found.filter((_, each) => each !== index).map(({ id }) => id),
  };
}

/** `run` with its default duration, new seeds and the same kinds, until the bug shows. */
export async function measureRuns({ bed, load, isBug, folder, budgetMs, signal }) {
  const [began, others] = [performance.now(), new Set()];
  let [runs, found] = [0, undefined];
  while (!found && !signal.aborted && performance.now() - began < budgetMs) {
    const output = join(folder, String(++runs));
    await runWorkload(bed, { ...load, faults: DEFAULT_KINDS, output, signal });
    const failures = failuresOf(await readRun(output));
    found = failures.find(isBug)?.name;
    if (!found) for (const { id } of failures) others.add(id);
    if (failures.length === 0) rmSync(output, { recursive: true });
  }
  return { seconds: since(began), runs, found, others: [...others] };
}

/** Of what a hunt found. */
export async function measureShrink({ bed, folder, signal }, { run, found }) {
  const began = performance.now();
  const options = { failure: found, output: folder, signal, onProgress };
  const { steps, failed, trials, schedule } = await shrink(bed, run, options);
  return { seconds: since(began), steps, failed, trials, schedule };
}
