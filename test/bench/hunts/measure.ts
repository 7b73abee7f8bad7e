// Each of these makes one measurement on a testbed that is up, in a folder of its own.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { themedDraw } from '../../../src/testing/schedules/draw/themed.js';
import { failuresOf } from '../../../src/testing/failures/stored.js';
import { HuntFolder } from '../../../src/testing/hunts/folder.js';
import { readRun } from '../../../src/testing/hunts/saved-run.js';
import { hunt, runWorkload, shrink } from '../../../src/index.js';

const since = (began) => Math.round((performance.now() - began) / 100) / 10;
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const onProgress = ({ type, message }) => type === 'note' && console.error(`  ${message}`);

// A hunt keeps three folders of each group. Two defects can share a group, so the benchmark needs them all.
const { record } = HuntFolder.prototype;
HuntFolder.prototype.record = function (run) {
  return record.call(this, { ...run, kept: run.kept || run.failures.length > 0 });
};

/** With its default settings, but past other failures, until `isBug(failure, run)` holds. */
export async function measureHunt({ bed, load, isBug = () => false, folder, budgetMs, signal }) {
  const began = performance.now();
  const enough = new AbortController();
  const others = new Set();
  let hit;
  const watch = (event) => {
    onProgress(event);
    const seed = /^\[run .*\] Seed (\d+),/.exec(event.message)?.[1];
    if (seed === undefined || hit) return;
    const { failures, theme } = readJson(folder, 'seeds', `${seed}.json`);
    if (failures.length === 0) return;
    const run = join(folder, 'runs', `seed-${seed}`);
    const result = { ...readJson(run, 'result.json'), folder: run };
    const found = failuresOf(result).find((failure) => isBug(failure, result));
    if (!found) return void others.add(failures[0].id);
    const { name, message, evidence } = found;
    hit = { found: name, message, evidence, theme, seconds: since(began), run };
    enough.abort();
  };
  const { runs } = await hunt(bed, {
    ...load,
    budget: budgetMs,
    keepGoing: true,
    shrink: false,
    output: folder,
    signal: AbortSignal.any([signal, enough.signal]),
    onProgress: watch,
  });
  return { seconds: since(began), runs, others: [...others], ...hit };
}

/** `run` with its default duration, new seeds and the same kinds, until the bug shows or time is up. */
export async function measureRuns({ bed, load, isBug, folder, budgetMs, signal }, cutoffMs) {
  const began = performance.now();
  const others = new Set();
  let runs = 0;
  let found = undefined;
  while (!found && !signal.aborted && performance.now() - began < Math.min(budgetMs, cutoffMs)) {
    const output = join(folder, String(++runs));
    await runWorkload(bed, { ...load, faults: themedDraw.defaultKinds(), output, signal });
    const failures = failuresOf(await readRun(output));
    console.error(`  [run ${runs}] ${failures.map(({ name }) => name).join(', ') || 'nothing'}`);
    found = failures.find(isBug)?.name;
    if (!found) for (const { signature } of failures) others.add(signature);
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
