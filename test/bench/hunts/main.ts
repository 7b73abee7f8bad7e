// `npm run bench:hunts [-- CASE...]`: how soon `hunt` finds known bugs, against looping `run`.
import { table } from '../../../src/cli/print.js';
import { parseDuration } from '../../../src/util/quantities.js';
import { CASES } from './cases.js';
import { measureHunt, measureRuns, measureShrink } from './measure.js';
import { attempts, resultsOf as stored, signal, wantedOf, withTestbed } from './results.js';

const { BENCH_BUDGET = '10m', BENCH_SOUND_BUDGET = '1h', BENCH_CUTOFF = 'Infinity' } = process.env;
const wanted = wantedOf(CASES);
const budgetOf = (name) => parseDuration(CASES[name].isBug ? BENCH_BUDGET : BENCH_SOUND_BUDGET);
const resultsOf = (name, what) => stored(name, what, budgetOf(name));

async function measureCase(name) {
  const { needs, testbed, load, isBug } = CASES[name];
  if (needs && !process.env[needs]) return console.error(`${name}: skipped without ${needs}`);
  const settings = testbed(process.env[needs]);
  await withTestbed({ name, settings, budgetMs: budgetOf(name) }, async (once) => {
    const tries = isBug ? attempts() : [1];
    for (const attempt of tries)
      await once('hunt', attempt, (setting) => measureHunt({ ...setting, load, isBug }));
    const cutoffMs = 1000 * Number(BENCH_CUTOFF) * (timesOf(name, 'hunt').median || Infinity);
    for (const attempt of isBug ? tries : [])
      await once('run', attempt, (setting) => measureRuns({ ...setting, load, isBug }, cutoffMs));
    const hunted = resultsOf(name, 'hunt').find(({ found }) => found);
    if (hunted) await once('shrink', 1, (setting) => measureShrink(setting, hunted));
  });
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
