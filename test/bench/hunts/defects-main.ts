// `npm run bench:defects [-- CASE...]`: how soon `hunt` finds real defects, and that it spares their fixes.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { table } from '../../../src/cli/print.js';
import { parseDuration } from '../../../src/util/quantities.js';
import { DEFECTS } from './defects.js';
import { measureHunt } from './measure.js';
import { attempts, resultsOf, signal, wantedOf, withTestbed } from './results.js';

const { DEFECTS_DIR, BENCH_BUDGET = '10m' } = process.env;
const budgetMs = parseDuration(BENCH_BUDGET);
const wanted = wantedOf(DEFECTS);

async function measureBuild(name, what, build, tries) {
  const { testbed, load, isBug } = DEFECTS[name];
  const folder = DEFECTS_DIR && join(DEFECTS_DIR, build);
  if (!folder || !existsSync(folder))
    return console.error(`${name}: skipped without a folder ${build} in DEFECTS_DIR`);
  await withTestbed({ name, settings: testbed(folder), budgetMs }, async (once) => {
    for (const attempt of tries)
      await once(what, attempt, (setting) => measureHunt({ ...setting, load, isBug }));
  });
}

/** A run that began within the budget may end after it, and such a find does not count. */
const isHit = ({ found, seconds }) => found && seconds <= budgetMs / 1000;
const listed = (items) => [...new Set(items)].join('; ') || '-';

const describeControl = ({ found, runs }) =>
  found ? 'RAISED IT' : `not in ${runs.valid + runs.invalid + runs.unknown} runs`;

function rowOf(name) {
  const hunts = resultsOf(name, 'hunt', budgetMs);
  const controls = resultsOf(name, 'control', budgetMs);
  return [
    name,
    `${hunts.filter(isHit).length} of ${hunts.length}`,
    hunts.map((each) => (isHit(each) ? `${each.seconds.toFixed(0)} s` : 'missed')).join(', '),
    listed(hunts.filter(isHit).map(({ theme }) => theme)),
    listed(controls.map(describeControl)),
    listed([...hunts, ...controls].flatMap(({ others }) => others)),
  ];
}

for (const name of wanted) {
  const { buggy, fixed } = DEFECTS[name];
  if (!signal.aborted) await measureBuild(name, 'hunt', buggy, attempts());
  const wasFound = resultsOf(name, 'hunt', budgetMs).some(({ found }) => found);
  if (fixed && wasFound && !signal.aborted) await measureBuild(name, 'control', fixed, [1]);
}
const heading = ['DEFECT', 'FOUND', 'AFTER', 'THEMES', 'ON THE CONTROL', 'OTHER ALARMS'];
console.log(table(heading, wanted.map(rowOf), '').join('\n'));
