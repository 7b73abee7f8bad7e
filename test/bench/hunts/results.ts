// The measurements of a benchmark that takes hours. Each is appended to results.jsonl, and is not made again.
import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { interrupted } from '../../../src/cli/common.js';
import { Testbed } from '../../../src/index.js';

const { BENCH_FOLDER = '.testbed-hunts', BENCH_ONLY } = process.env;
const root = resolve(BENCH_FOLDER);
const file = join(root, 'results.jsonl');

export const signal = interrupted();

// A line that a kill has torn is not whole, and its measurement is made again.
const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
const results = lines.flatMap((line) => {
  try {
    return [JSON.parse(line)];
  } catch {
    return [];
  }
});

/** The names after `--`, or else all of them. */
export function wantedOf(cases) {
  const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(cases);
  const strays = wanted.filter((name) => !Object.hasOwn(cases, name));
  if (strays.length === 0) return wanted;
  throw new Error(`No case is named ${strays}. There are: ${Object.keys(cases).join(', ')}.`);
}

export const resultsOf = (name, what, budgetMs) =>
  results.filter((each) => each.name === name && each.what === what && each.budgetMs === budgetMs);

/** `BENCH_RUNS` tries, as their numbers. */
export const attempts = () =>
  Array.from({ length: Number(process.env.BENCH_RUNS ?? 3) }, (_, index) => index + 1);

/**
 * Gives `work` a function that makes one measurement, unless there is a result. The testbed comes up
 * for the first that is made. An error ends only this case.
 */
export async function withTestbed({ name, settings, budgetMs }, work) {
  const workspace = join(root, 'testbed');
  const bed = Testbed.open({ workspace });
  let isUp = false;
  const once = async (what, attempt, measure) => {
    const earlier = resultsOf(name, what, budgetMs).find((each) => each.attempt === attempt);
    if (earlier || signal.aborted || BENCH_ONLY?.split(',').includes(what) === false)
      return earlier;
    console.error(`${name}: ${what}, try ${attempt}`);
    if (!isUp) {
      await bed.destroy();
      await Testbed.up({ ...settings, workspace, sshPort: 'auto' });
      isUp = true;
    }
    const folder = join(root, name, `${what}-${attempt}-${budgetMs}`);
    rmSync(folder, { recursive: true, force: true });
    const measured = await measure({ bed, folder, budgetMs, signal });
    if (signal.aborted) return undefined;
    results.push({ version: 1, name, what, attempt, budgetMs, ...measured });
    appendFileSync(file, `\n${JSON.stringify(results.at(-1))}`);
    return results.at(-1);
  };
  mkdirSync(root, { recursive: true });
  try {
    await work(once);
  } catch (error) {
    if (!signal.aborted) console.error(`${name}: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await bed.destroy();
  }
}
