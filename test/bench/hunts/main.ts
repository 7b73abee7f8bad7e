// `npm run bench:hunts [-- CASE...]`: how soon `hunt` finds known bugs, against looping `run`.
// It takes many hours. Each measurement is appended to results.jsonl, and is not made again.
import { appendFileSync, existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { interrupted } from '../../../src/cli/common.js';
import { table } from '../../../src/cli/print.js';
import { parseDuration } from '../../../src/util/quantities.js';
import { Testbed } from '../../../src/index.js';
import { CASES } from './cases.js';
import { measureHunt, measureRuns, measureShrink } from './measure.js';

const {
  BENCH_FOLDER = '.testbed-hunts',
  BENCH_RUNS = '3',
  BENCH_BUDGET = '10m',
  BENCH_SOUND_BUDGET = '1h',
  BENCH_ONLY = 'hunt,run,shrink',
  BENCH_CUTOFF = 'Infinity',
} = process.env;
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CASES);
const strays = wanted.filter((name) => !Object.hasOwn(CASES, name));
if (strays.length > 0)
  throw new Error(`No case is named ${strays}. There are: ${Object.keys(CASES).join(', ')}.`);

const root = resolve(BENCH_FOLDER);
const signal = interrupted();
const file = join(root, 'results.jsonl');
mkdirSync(root, { recursive: true });
// A line that a kill has torn is not whole, and its measurement is made again.
const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
const results = lines.flatMap((line) => {
  try {
    return [JSON.parse(line)];
  } catch {
    return [];
  }
});
const budgetOf = (name) => parseDuration(CASES[name].isBug ? BENCH_BUDGET : BENCH_SOUND_BUDGET);
const resultsOf = (name, what) =>
  results.filter(
    (each) => each.name === name && each.what === what && each.budgetMs === budgetOf(name),
  );

async function measureCase(name) {
  const { needs, testbed, load, isBug } = CASES[name];
  if (needs && !process.env[needs]) return console.error(`${name}: skipped without ${needs}`);
  const workspace = join(root, 'testbed');
  const bed = Testbed.open({ workspace });
  const budgetMs = budgetOf(name);
  let isUp = false;
  const once = async (what, attempt, measure) => {
    const earlier = resultsOf(name, what).find((each) => each.attempt === attempt);
    if (earlier || signal.aborted || !BENCH_ONLY.split(',').includes(what)) return earlier;
    console.error(`${name}: ${what}, try ${attempt}`);
    if (!isUp) {
      await bed.destroy();
      await Testbed.up({ ...testbed(process.env[needs]), workspace, sshPort: 'auto' });
      isUp = true;
    }
    const folder = join(root, name, `${what}-${attempt}-${budgetMs}`);
    rmSync(folder, { recursive: true, force: true });
    const measured = await measure({ bed, load, isBug, folder, budgetMs, signal });
    if (signal.aborted) return undefined;
    results.push({ version: 1, name, what, attempt, budgetMs, ...measured });
    appendFileSync(file, `\n${JSON.stringify(results.at(-1))}`);
    return results.at(-1);
  };
  try {
    const attempts = Array.from(
      { length: isBug ? Number(BENCH_RUNS) : 1 },
      (_, index) => index + 1,
    );
    for (const attempt of attempts) await once('hunt', attempt, measureHunt);
    const cutoffMs = 1000 * Number(BENCH_CUTOFF) * (timesOf(name, 'hunt').median || Infinity);
    for (const attempt of isBug ? attempts : [])
      await once('run', attempt, (setting) => measureRuns(setting, cutoffMs));
    const hunted = resultsOf(name, 'hunt').find(({ found }) => found);
    if (hunted) await once('shrink', 1, (setting) => measureShrink(setting, hunted));
  } catch (error) {
    if (!signal.aborted) console.error(`${name}: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await bed.destroy();
  }
}

/**
 * A miss, or a find after the budget, counts as the whole budget. A loop that was cut off sooner
 * counts as the time that it had, which makes the median a lower bound.
 */
function timesOf(name, what) {
  const all = resultsOf(name, what);
  const limit = budgetOf(name) / 1000;
  const hits = all.filter(({ found, seconds }) => found && seconds <= limit);
  const medianOf = (timeOfMiss) => {
    const times = all
      .map((each) => (hits.includes(each) ? each.seconds : timeOfMiss(each)))
      .sort((a, b) => a - b);
    return (times[(times.length - 1) >> 1] + times[times.length >> 1]) / 2;
  };
  const median = medianOf(({ seconds }) => Math.min(seconds, limit));
  const isBound = median < medianOf(() => limit);
  const time = `${isBound ? 'over ' : ''}${median.toFixed(0)} s`;
  return { median, isBound, text: all.length ? `${hits.length} of ${all.length}, ${time}` : '-' };
}

function rowOf(name) {
  const hunts = timesOf(name, 'hunt');
  const runs = timesOf(name, 'run');
  const ratio = hunts.median / runs.median;
  const shrunk = resultsOf(name, 'shrink').map(
    ({ steps, failed, trials, seconds }) =>
      `${steps} (${failed} in ${trials}), ${seconds.toFixed(0)} s`,
  );
  const others = [...new Set(resultsOf(name, 'hunt').flatMap((each) => each.others))];
  const sound = resultsOf(name, 'hunt').map(
    ({ runs }) => `${runs.valid} valid, ${runs.unknown} unknown`,
  );
  return [
    name,
    CASES[name].isBug ? hunts.text : (sound[0] ?? '-'),
    runs.text,
    Number.isNaN(ratio) ? '-' : `${runs.isBound ? 'under ' : ''}${ratio.toFixed(2)}`,
    shrunk.join(', ') || '-',
    others.join('; ') || '-',
  ];
}

for (const name of wanted) if (!signal.aborted) await measureCase(name);
const heading = ['CASE', 'HUNT', 'LOOPING RUN', 'RATIO', 'SHRUNK TO STEPS (FAILS)', 'OTHER ALARMS'];
console.log(table(heading, wanted.map(rowOf), '').join('\n'));
